"""Coverage-guided fuzzing: `python -m fuzz TARGET --seconds N`.

A target is a module with `seeds()`, which yields inputs, and `run(data)`, which raises on a fault.
"""

TARGETS = (
    "analog",
    "client",
    "dfsi",
    "dmr",
    "floor",
    "issi",
    "jsonl",
    "key_files",
    "lists",
    "mikey",
    "multipart",
    "p25",
    "rtp",
    "sdp",
    "service",
    "short_data",
    "sip_bridge",
    "sip_datagram",
    "sip_stream",
    "srtp",
    "xml_bodies",
    "xml_protection",
)
