# Each core key, and each form that its value takes. It must go on loading as it stands.
domain: radio.test
state: harbour.db
admin: {listen: "tcp://127.0.0.1:8181"}
media: {address: 127.0.0.1, ports: 42000-42399}
timers: {receipt: 7}
priorities:
  emergency: mcpttp.14
  imminent_peril: mcpttp.9
  normal: mcpttp.1
sip:
  controlling: sip:cf@radio.test
  participating: sip:pf@radio.test
  listen:
    - tcp://127.0.0.1:5160
    - udp://127.0.0.1:5160

adapters:
  docks: {type: jsonl, listen: "tcp://127.0.0.1:7100", fallback_user: "sip:anyone@radio.test"}

peers:
  coast:
    mode: server
    affiliation: static
    controlling: sip:cf@coast.test
    participating: sip:pf@coast.test
    domains: [coast.test]
    trust: [127.0.0.0/8]
    next_hop: ["udp://127.0.0.1:5170"]

profiles:
  deckhand:
    alert_groups: [sip:tugs@radio.test]
    allow: [private-call, emergency-group-call, activate-emergency-alert]
  master:
    floor_priority: 20
    allow:
      - activate-emergency-alert
      - cancel-emergency-alert
      - cancel-group-emergency
      - cancel-imminent-peril
      - cancel-private-emergency-call
      - emergency-group-call
      - emergency-private-call
      - imminent-peril-call
      - private-call

groups:
  - id: sip:tugs@radio.test
    call: prearranged
    emergency_ends: last-user
    talkgroups: {docks: 11}
    affiliated: [sip:watch@coast.test]
    members: ["sip:*@coast.test", "sip:*@radio.test"]
  - {id: "sip:rescue@coast.test", talkgroups: {docks: 12}, members: ["sip:*@radio.test"]}
  - {id: "sip:camera@coast.test", talkgroups: {docks: 13}, members: ["sip:*@radio.test"], service: mcvideo}

users:
  - {id: "sip:{unit}@radio.test", profile: deckhand, adapter: docks, units: 500-599}
  - {id: "sip:pilot@radio.test", profile: master, adapter: docks, unit: 21, org: Port, alias: "sip:duty@radio.test"}
  - {id: "sip:anyone@radio.test", profile: deckhand}
  - {id: "sip:watch@coast.test", profile: master, unit: 80}
  - {id: "sip:*@coast.test", profile: deckhand}
