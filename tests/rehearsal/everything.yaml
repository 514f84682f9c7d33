# Every bundled adapter, every kind of group, and every key that names an address.
# The tests give each PORT a listener of their own. No SECRET is in the environment.
domain: lmr.example.org
state: "postgresql://iwf@127.0.0.1:${TCP_PORT}/iwf"
sip: {listen: ["udp://127.0.0.1:${UDP_PORT}", "tcp://127.0.0.1:${TCP_PORT}"]}
admin:
  listen: "tcp://127.0.0.1:${TCP_PORT_2}"
  tokens: {alice: {token: "${SECRET_TOKEN}", role: operator}}
recording: {folder: "${RECORDINGS}", what: all}
trace: {hep: "udp://127.0.0.1:${UDP_PORT_2}", hep_password: "${SECRET_HEP}"}
peers:
  county:
    domains: mcptt.example.org
    next_hop: ["udp://localhost:${UDP_PORT_2}", "tcp://127.0.0.1:${TCP_PORT_2}"]
    protection: {spk: {key: "${SECRET_SPK}", id: "11223344", rand: "${SECRET_RAND}"}}
  carrier:
    domains: carrier.example.org
    next_hop: "udp://127.0.0.1:${UDP_PORT_2}"
    mode: client
    register: {user: iwf, password: "${SECRET_SIP}"}
    dialect: {like: vectorcore}
  state:
    domains: state.example.org
    next_hop: "udp://127.0.0.1:${UDP_PORT_2}"
    affiliation: gateway
    gateway_user: sip:gateway@lmr.example.org
    codecs: [pcmu]
adapters:
  desk: {type: jsonl, listen: "tcp://127.0.0.1:${TCP_PORT_3}", secret: "${SECRET_DESK}"}
  trunk:
    type: p25-issi
    listen: "udp://127.0.0.1:${UDP_PORT_3}"
    rfss: 02.001.abcde.p25dr
    peers: {01.001.abcde.p25dr: "udp://127.0.0.1:${UDP_PORT_2}", 03.001.abcde.p25dr: "udp://127.0.0.1:${UDP_PORT}"}
    home: 01.001.abcde.p25dr
    homes: {22: 02.001.abcde.p25dr, 23: 03.001.abcde.p25dr}
  roads: {type: dmr, hub: "udp://127.0.0.1:${UDP_PORT_2}", repeater_id: 310001, password: "${SECRET_DMR}"}
  hub: {type: p25-fne, hub: "udp://127.0.0.1:${UDP_PORT_2}", peer_id: 9, password: "${SECRET_FNE}"}
  station: {type: p25-dfsi, listen: "udp://127.0.0.1:0", station: "udp://127.0.0.1:${UDP_PORT_2}", talkgroup: 51}
  hill: {type: usrp, listen: "udp://127.0.0.1:0", remote: "udp://127.0.0.1:${UDP_PORT_2}", talkgroup: 61}
  dale: {type: rtp, listen: "udp://127.0.0.1:0", remote: "udp://127.0.0.1:${UDP_PORT_2}", talkgroup: 71}
  bridge: {type: sip, listen: "udp://127.0.0.1:0", call: "sip:radio@127.0.0.1:${UDP_PORT_2}", talkgroup: 81}
profiles:
  crew: {allow: [activate-emergency-alert, cancel-emergency-alert, emergency-group-call]}
  dispatcher: {allow: [cancel-emergency-alert, cancel-group-emergency]}
users:
  - {id: "sip:desk{unit}@lmr.example.org", adapter: desk, units: 100-119, profile: crew}
  - {id: "sip:trunk{unit}@lmr.example.org", adapter: trunk, units: 200-219, profile: crew}
  - {id: "sip:roads{unit}@lmr.example.org", adapter: roads, units: 300-319, profile: crew}
  - {id: "sip:hub{unit}@lmr.example.org", adapter: hub, units: 400-419, profile: crew}
  - {id: "sip:station{unit}@lmr.example.org", adapter: station, units: 500-519, profile: crew}
  - {id: "sip:hill{unit}@lmr.example.org", adapter: hill, units: 600-619, profile: crew}
  - {id: "sip:dale{unit}@lmr.example.org", adapter: dale, units: 700-719, profile: crew}
  - {id: "sip:bridge{unit}@lmr.example.org", adapter: bridge, units: 800-819, profile: crew}
  - {id: "sip:gateway@lmr.example.org", profile: crew}
  - {id: "sip:dispatch@mcptt.example.org", profile: dispatcher}
  - {id: "sip:watch@carrier.example.org"}
groups:
  - &ours {id: "sip:patch@lmr.example.org", talkgroups: {desk: 11, trunk: 21}, members: "*",
           affiliated: ["sip:dispatch@mcptt.example.org", "sip:watch@carrier.example.org"]}
  - {<<: *ours, id: "sip:homed-here@lmr.example.org", talkgroups: {trunk: 22}, acknowledge: delivered}
  - {<<: *ours, id: "sip:chat@lmr.example.org", talkgroups: {desk: 12}, call: chat}
  - {<<: *ours, id: "sip:broadcast@lmr.example.org", talkgroups: {desk: 13}, call: broadcast}
  - {<<: *ours, id: "sip:video@lmr.example.org", talkgroups: {desk: 14}, service: mcvideo}
  - {<<: *ours, id: "sip:hub@lmr.example.org", talkgroups: {hub: 41, station: 51}}
  - {<<: *ours, id: "sip:hill@lmr.example.org", talkgroups: {hill: 61}}
  - {<<: *ours, id: "sip:dale@lmr.example.org", talkgroups: {dale: 71, bridge: 81},
     gmk: {key: "${SECRET_GMK}", id: "01020304", rand: "${SECRET_RAND}"}}
  - {id: "sip:radios-only@lmr.example.org", talkgroups: {desk: 15, hub: 42}, members: "sip:*@lmr.example.org"}
  - {id: "sip:theirs@mcptt.example.org", talkgroups: {trunk: 23, roads: 31}, members: "*",
     affiliated: "sip:gateway@lmr.example.org"}
  - {id: "sip:theirs-too@mcptt.example.org", talkgroups: {desk: 18, hub: 43}, members: "*"}
  - {id: "sip:theirs@carrier.example.org", talkgroups: {desk: 16}, members: "*"}
  - {id: "sip:theirs@state.example.org", talkgroups: {desk: 17}, members: "*", call: chat}
