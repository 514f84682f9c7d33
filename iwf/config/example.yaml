# A harbour authority's radios joined to a coast guard's MCPTT system, all on loopback.
# It runs as it stands. Put your own names in, and look at the result with `iwf check FILE`.
# docs/configuration.md lists every key.

# Users and groups with IDs in this domain are ours.
domain: radio.harbour.example

# Alerts survive a restart in this SQLite file. The path starts from this file's folder.
state: iwf.db

# Where peers reach us. For one on another machine, put this machine's address here.
sip:
  listen:
    - udp://127.0.0.1:5060
    - tcp://127.0.0.1:5060

# Each call leg takes four ports. The address defaults to the first one under sip.listen.
media:
  ports: 42000-42399

# The console at http://127.0.0.1:8080/, the API, metrics, and the source of `iwf status`.
admin:
  listen: tcp://127.0.0.1:8080
  # Without tokens all that is read-only. An operator may cancel alerts; a viewer may only look.
  # tokens:
  #   operator: {token: "${OPERATOR_TOKEN}", role: operator}

# In seconds. Every timer has a default.
timers:
  ring: 45

# The MCPTT systems. IDs in a peer's domains are homed there.
peers:
  coastguard:
    domains: mcx.coastguard.example
    next_hop: udp://127.0.0.1:5070
    # The peer is provisioned with our members, so we publish no affiliations to it.
    affiliation: static

# The radio systems. Other types are p25-issi, p25-fne, p25-dfsi, dmr, usrp, rtp and sip.
adapters:
  # Try it with `nc 127.0.0.1 7000`, and type: {"type": "alert", "unit": 120, "talkgroup": 16}
  quay:
    type: jsonl
    listen: tcp://127.0.0.1:7000
    # Without this, an alert from a radio that is not listed below would be refused.
    fallback_user: sip:unlisted@radio.harbour.example

# Who may do what. Most radios cannot cancel, so each group needs someone like the watch.
profiles:
  alert-only:
    allow: [activate-emergency-alert, cancel-emergency-alert]
  crew:
    allow:
      - activate-emergency-alert
      - cancel-emergency-alert
      - emergency-group-call
      - private-call
      - emergency-private-call
      - cancel-private-emergency-call
  watch:
    allow:
      - activate-emergency-alert
      - cancel-emergency-alert
      - emergency-group-call
      - cancel-group-emergency
      - imminent-peril-call
      - cancel-imminent-peril
      - private-call
      - emergency-private-call
      - cancel-private-emergency-call
    floor_priority: 20

users:
  # A hundred portables in one entry: unit 120 is sip:portable-120@radio.harbour.example.
  - id: sip:portable-{unit}@radio.harbour.example
    adapter: quay
    units: 100-199
    profile: crew
    org: Harbour Authority

  # An exact entry takes its unit out of the range.
  - id: sip:harbourmaster@radio.harbour.example
    adapter: quay
    unit: 100
    profile: watch
    org: Harbour Authority

  # A fleet that is kept in a spreadsheet, with columns such as unit, profile and org:
  # - {csv: fleet.csv, adapter: quay, profile: crew, id: "sip:radio-{unit}@radio.harbour.example"}

  - id: sip:unlisted@radio.harbour.example
    profile: alert-only

  # A peer's user has no adapter. Radios see and dial this one as 500.
  - id: sip:watch@mcx.coastguard.example
    unit: 500
    profile: watch
    org: Coast Guard

  # Everyone else at the peer.
  - id: sip:*@mcx.coastguard.example
    profile: crew

groups:
  # In our domain, so we control it.
  - id: sip:harbour@radio.harbour.example
    talkgroups:
      quay: 16
    members:
      - sip:*@radio.harbour.example
      - sip:*@mcx.coastguard.example
    affiliated: sip:watch@mcx.coastguard.example

  # In the peer's domain, so the peer controls it and we take part for our radios.
  - id: sip:rescue@mcx.coastguard.example
    talkgroups:
      quay: 67
    members: sip:*@radio.harbour.example
