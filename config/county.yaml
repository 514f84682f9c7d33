# A county's P25, DMR and analogue radios joined to a carrier's MCPTT system. docs/county.md explains it.
# Put your own exports in place of the three sample lists, and look at the result with `iwf check FILE`.
domain: lmr.county.example
sip: {listen: ["udp://127.0.0.1:5060", "tcp://127.0.0.1:5060"]}
media: {ports: 40000-47999}
admin:
  listen: tcp://127.0.0.1:8080
  # Without a token the console is read-only.
  # tokens: {operator: {token: "${OPERATOR_TOKEN}", role: operator}}

peers:
  carrier: {domains: mcptt.carrier.example, next_hop: "tcp://127.0.0.1:5070"}

adapters:
  trunk:
    type: p25-issi
    listen: udp://127.0.0.1:5062
    rfss: 06.002.abcde.p25dr
    peers: {01.002.abcde.p25dr: "udp://127.0.0.1:5064"}
    home: 01.002.abcde.p25dr
    fallback_user: &unlisted sip:unlisted@lmr.county.example
  roads: {type: dmr, listen: "udp://127.0.0.1:62031", password: change-this-password, fallback_user: *unlisted}
  vhf: {type: usrp, listen: "udp://127.0.0.1:34001", remote: "udp://127.0.0.1:32001", talkgroup: 1, fallback_user: *unlisted}

profiles:
  responder: {allow: [activate-emergency-alert, cancel-emergency-alert, emergency-group-call, private-call]}
  dispatcher:
    allow: [activate-emergency-alert, cancel-emergency-alert, emergency-group-call, cancel-group-emergency,
            imminent-peril-call, cancel-imminent-peril, private-call]
    floor_priority: 20

users:
  - {csv: county-radios.csv, adapter: trunk, profile: responder, id: "sip:{unit}@lmr.county.example"}
  - {csv: county-mcptt.csv, columns: {profile: Role}}
  - {id: "sip:roads-{unit}@lmr.county.example", adapter: roads, units: 3100100-3100199, profile: responder, org: Public Works}
  - {id: "sip:vhf-{unit}@lmr.county.example", adapter: vhf, units: 2900-29FF, base: 16, profile: responder, org: County Fire}
  - {id: *unlisted, name: Unlisted radio, profile: responder}
  - {id: &dispatch sip:dispatch@mcptt.carrier.example, name: County Dispatch, profile: dispatcher}

groups:
  # Each talkgroup has the radios and MCPTT users of its own agency. The column Homed says who controls it.
  - csv: county-talkgroups.csv
    adapter: trunk
    id: sip:tg{talkgroup}@{home}
    members: [{org: "{org}"}, *unlisted]
    affiliated: [*dispatch, *unlisted]    # In its own groups, the carrier sends only to one of ours who is affiliated.
  - id: sip:mutual-aid@lmr.county.example
    name: MUTUAL AID
    talkgroups: {trunk: 9000, roads: 9, vhf: 1}
    members: [{list: county-radios.csv}, {list: county-mcptt.csv}, {adapter: roads}, {adapter: vhf}, *unlisted]
    affiliated: *dispatch
