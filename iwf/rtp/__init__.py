"""RTP and RTCP packets and their statistics (RFC 3550). No I/O, and nothing of MCPTT."""
