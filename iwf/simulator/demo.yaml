# The demo fills in the next hop, the token and the ISSI's two addresses.
domain: lmr.example.org
sip: {listen: "udp://127.0.0.1:0"}
media: {ports: 30000-30999}
history: {keep_days: 1}
admin:
  listen: tcp://127.0.0.1:0
  tokens:
    demo: {token: "$token", role: operator}
peers:
  county: {domains: mcptt.example.org, next_hop: "$next_hop", affiliation: static}
adapters:
  radio: {type: jsonl, listen: "tcp://127.0.0.1:0"}
  site: {type: dmr, listen: "udp://127.0.0.1:0", password: demo}
  trunk:
    type: p25-issi
    listen: "$issi"
    rfss: 02.001.abcde.p25dr
    peers: {01.001.abcde.p25dr: "$issi_home"}
    home: 01.001.abcde.p25dr
    ports: 32000-32199
profiles:
  crew:
    allow: [activate-emergency-alert, cancel-emergency-alert, emergency-group-call, cancel-group-emergency,
            private-call, emergency-private-call, cancel-private-emergency-call]
users:
  - {id: "sip:engine4@lmr.example.org", adapter: radio, unit: 1004, profile: crew, org: City Fire}
  - {id: "sip:plough1@lmr.example.org", adapter: site, unit: 5001, profile: crew, org: County Roads}
  - {id: "sip:trooper9@lmr.example.org", adapter: trunk, unit: 6009, profile: crew, org: State Patrol}
  - {id: "sip:dispatch@mcptt.example.org", unit: 9001, profile: crew}
  # The rest are heard only with --stay.
  - {id: "sip:engine7@lmr.example.org", adapter: radio, unit: 1007, profile: crew, org: City Fire}
  - {id: "sip:ladder12@lmr.example.org", adapter: radio, unit: 1012, profile: crew, org: City Fire}
  - {id: "sip:rescue2@lmr.example.org", adapter: radio, unit: 1022, profile: crew, org: City Fire}
  - {id: "sip:medic3@lmr.example.org", adapter: radio, unit: 2003, profile: crew, org: County EMS}
  - {id: "sip:medic8@lmr.example.org", adapter: radio, unit: 2008, profile: crew, org: County EMS}
  - {id: "sip:patrol21@lmr.example.org", adapter: radio, unit: 3021, profile: crew, org: City Police}
  - {id: "sip:patrol34@lmr.example.org", adapter: radio, unit: 3034, profile: crew, org: City Police}
  - {id: "sip:sergeant5@lmr.example.org", adapter: radio, unit: 3005, profile: crew, org: City Police}
  - {id: "sip:ranger6@lmr.example.org", adapter: radio, unit: 4006, profile: crew, org: Park Service}
  - {id: "sip:flight-nurse@mcptt.example.org", unit: 9002, profile: crew, org: Air Rescue}
groups:
  - {id: "sip:ops@mcptt.example.org", talkgroups: {radio: 202}, members: "*"}
  - id: sip:fire@lmr.example.org
    talkgroups: {radio: 101}
    members: "*"
    affiliated: sip:dispatch@mcptt.example.org
  - id: sip:roads@lmr.example.org
    talkgroups: {site: 303}
    members: "*"
    affiliated: sip:dispatch@mcptt.example.org
  - id: sip:highway@lmr.example.org
    talkgroups: {trunk: 404}
    members: "*"
    affiliated: sip:dispatch@mcptt.example.org
  - id: sip:ems@lmr.example.org
    talkgroups: {radio: 110}
    members: "*"
    affiliated: sip:dispatch@mcptt.example.org
  - id: sip:police@lmr.example.org
    talkgroups: {radio: 120}
    members: "*"
    affiliated: sip:dispatch@mcptt.example.org
