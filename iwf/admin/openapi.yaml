# description.py fills in the version, and marks every field under components.schemas as required.
openapi: 3.1.0
info:
  title: iwf
  description: >-
    Watch and operate an MCPTT-LMR interworking function. Times are ISO 8601 in UTC, and a value that is not known is
    null. Later versions may add fields. Each GET route answers HEAD too. Without configured tokens, no request needs
    one and none may act. A whole number above 9007199254740991 (2^53 - 1), such as a full P25 SUID, is a string of its
    decimal digits wherever it occurs, because JavaScript would round it. Smaller ones are numbers.
security: [{token: []}, {}]

paths:
  /:
    get:
      operationId: console
      summary: The operator's console, which holds no data
      responses:
        "200": {description: The page, content: {text/html: {schema: {type: string}}}}
        "401": {description: "The same page, which asks for a token", content: {text/html: {schema: {type: string}}}}
        default: &error {$ref: "#/components/responses/Error"}
  /healthz:
    get:
      operationId: health
      summary: Whether this node serves, and stores its state
      security: []
      responses:
        "200": {description: Serving, content: &health {application/json: {schema: {$ref: "#/components/schemas/Health"}}}}
        "503": {description: "Starting, standing by or stopping", content: *health}
        default: *error
  /metrics:
    get:
      operationId: metrics
      summary: Metrics for Prometheus
      responses:
        "200": {description: The text format, content: {text/plain: {schema: {type: string}}}}
        default: *error
  /api/v1/openapi.json:
    get:
      operationId: description
      summary: This description
      responses:
        "200": {description: OpenAPI 3.1, content: {application/json: {schema: {type: object}}}}
        default: *error
  /api/v1/service:
    get:
      operationId: service
      summary: This node, the caller's role and the latest reload
      responses:
        "200": {description: The service, content: {application/json: {schema: {$ref: "#/components/schemas/Service"}}}}
        default: *error
  /api/v1/alerts:
    get:
      operationId: alerts
      summary: Every alert that stands or is being retried, oldest first
      parameters: &paging
        - &limit {name: limit, in: query, schema: {type: integer, minimum: 1}, description: "Without it, the whole list"}
        - &offset {name: offset, in: query, schema: {type: integer, minimum: 0, default: 0}}
      responses:
        "200":
          <<: &page
            description: A page of the list
            headers:
              X-Total-Count: {required: true, schema: {type: integer}, description: The length of the whole list}
              Link: &link {schema: {type: string}, description: 'The next page, if any, as <URL>; rel="next"'}
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Alert"}}}}
        default: *error
  /api/v1/emergencies:
    get:
      operationId: emergencies
      summary: Each user's emergency or imminent peril, in a group or a private call, from its first request on
      parameters: *paging
      responses:
        "200":
          <<: *page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Emergency"}}}}
        default: *error
  /api/v1/undelivered:
    get:
      operationId: undelivered
      summary: Calls for help that have not reached those who should have them
      parameters: *paging
      responses:
        "200":
          <<: *page
          content:
            application/json:
              schema:
                type: array
                items:
                  oneOf:
                    - $ref: "#/components/schemas/UndeliveredAlert"
                    - $ref: "#/components/schemas/UndeliveredEmergency"
                    - $ref: "#/components/schemas/TurnedAway"
                    - $ref: "#/components/schemas/Shortage"
                    - $ref: "#/components/schemas/OverdueNotification"
        default: *error
  /api/v1/groups:
    get:
      operationId: groups
      summary: Every configured group
      parameters:
        - *limit
        - *offset
        - {name: only, in: query, schema: {type: string, enum: [active]}, description: "Those with a call, an alert, an emergency or imminent peril"}
      responses:
        "200":
          <<: *page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Group"}}}}
        default: *error
  /api/v1/calls:
    get:
      operationId: calls
      summary: The calls in progress
      parameters: *paging
      responses:
        "200":
          <<: *page
          content:
            application/json:
              schema:
                type: array
                items: {oneOf: [$ref: "#/components/schemas/GroupCall", $ref: "#/components/schemas/PrivateCall"]}
        default: *error
  /api/v1/peers:
    get:
      operationId: peers
      summary: The MCPTT systems
      parameters: *paging
      responses:
        "200":
          <<: *page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Peer"}}}}
        default: *error
  /api/v1/adapters:
    get:
      operationId: adapters
      summary: The links to radio systems
      parameters: *paging
      responses:
        "200":
          <<: *page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Adapter"}}}}
        default: *error
  /api/v1/receivers:
    get:
      operationId: receivers
      summary: The webhooks and pagers under `notify`, without their URLs
      parameters: *paging
      responses:
        "200":
          <<: *page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Receiver"}}}}
        default: *error
  /api/v1/radios:
    get:
      operationId: radios
      summary: Find radios by number or by name, the best fit first
      description: >-
        It needs either `unit` or `q`. A radio is found if it is in the configuration, or has been heard. One that is
        only part of a range is found by its number until it has been heard.
      parameters:
        - {name: unit, in: query, schema: {type: integer, minimum: 0}, description: In decimal}
        - {name: q, in: query, schema: {type: string, maxLength: 200},
           description: "The number that the radio shows, or words of its name, number, ID or organisation, in any case"}
        - {name: adapter, in: query, schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, default: 50}, description: Up to 1000}
      responses:
        "200":
          description: The radios that fit best
          headers: {X-Total-Count: {required: true, schema: {type: integer}, description: How many fit}}
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Radio"}}}}
        default: *error
  /api/v1/blocked:
    get:
      operationId: blocked
      summary: The radios that operators have blocked, newest first, and then those that the configuration blocks
      parameters: *paging
      responses:
        "200":
          <<: *page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Blocked"}}}}
        default: *error
  /api/v1/patches:
    get:
      operationId: patches
      summary: The patches and regroups that stand
      parameters: *paging
      responses:
        "200":
          <<: *page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Patch"}}}}
        default: *error
  /api/v1/history:
    get:
      operationId: history
      summary: Who did what and when, newest first
      parameters:
        - {name: q, in: query, schema: &text {type: string}, description: "Words that must all be there, in any case. A number alone, or after `unit`, is a radio"}
        - {name: unit, in: query, schema: {type: integer, minimum: 0}, description: "Entries about, by or to this radio"}
        - {name: adapter, in: query, schema: *text, description: "The radio's system, if several have that unit"}
        - {name: format, in: query, schema: {type: string, enum: [json, csv], default: json}}
        - {name: user, in: query, schema: *text, description: "The user, the actor or the called user"}
        - &group {name: group, in: query, schema: *text}
        - {name: event, in: query, schema: *text, description: "A whole name, or its start up to a dash"}
        - &call {name: call, in: query, schema: *text, description: A call's id}
        - &since {name: since, in: query, schema: *text, description: "ISO 8601, or seconds since 1970"}
        - &until {name: until, in: query, schema: *text, description: "ISO 8601, or seconds since 1970"}
        - {name: before, in: query, schema: {type: integer, minimum: 0}, description: Only entries with a lower id}
        - {name: after, in: query, schema: {type: integer, minimum: 0}, description: "Only higher ids, and oldest first"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, default: 100}, description: A page has up to 1000}
      responses:
        "200":
          description: A page of the history
          headers: {Link: *link}
          content:
            application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Entry"}}}
            text/csv: {schema: *text}
        default: *error
  /api/v1/ladder:
    get:
      operationId: ladder
      summary: The SIP, floor and radio events of an alert or a call. Rows give the address in `ladder`
      parameters: [{name: user, in: query, schema: *text}, *group, {name: to, in: query, schema: *text}, *call, *since, *until]
      responses:
        "200": {description: The ladder, content: {application/json: {schema: {$ref: "#/components/schemas/Ladder"}}}}
        default: *error
  /api/v1/recordings:
    get:
      operationId: recordings
      summary: Recorded talk bursts, oldest first. Only for an operator
      parameters:
        - {name: user, in: query, schema: *text, description: "The talker, or the other party of a private call"}
        - *group
        - {name: unit, in: query, schema: {type: integer, minimum: 0}, description: The radio that talked}
        - *since
        - *until
        - {name: limit, in: query, schema: {type: integer, minimum: 1, default: 100}, description: A page has up to 1000}
      responses:
        "200":
          description: A page of recordings
          headers: {Link: *link}
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Recording"}}}}
        default: *error
  /api/v1/recordings/{id}:
    get:
      operationId: listen
      summary: One recording. Only for an operator, whom the history names
      parameters: [{name: id, in: path, required: true, schema: *text}]
      responses:
        "200": {description: "8 kHz, 16 bits, mono", content: {audio/wav: {schema: {}}}}
        default: *error
  /api/v1/incident:
    get:
      operationId: incident
      summary: The report of a radio's, a user's or a group's incident. Only an operator's has speech
      description: Without `since`, it is of the latest call for help.
      parameters:
        - {name: unit, in: query, schema: {type: integer, minimum: 0}}
        - {name: adapter, in: query, schema: *text, description: The unit's}
        - {name: user, in: query, schema: *text}
        - *group
        - *since
        - *until
        - {name: time_zone, in: query, schema: {type: string, default: UTC}, description: Like America/Chicago}
      responses:
        "200": {description: "report.html, timeline.csv, ladders.json, WAV files and SHA256SUMS", content: {application/zip: {schema: {}}}}
        default: *error
  /api/v1/events:
    get:
      operationId: events
      summary: Server-sent events
      description: >-
        The first event is `changed`, and names every list. Nothing is replayed after a reconnection. The stream is
        cut if its reader falls behind or its token is revoked.
      responses:
        "200":
          description: "`x-events` gives the JSON data of each event"
          content:
            text/event-stream:
              schema: *text
              x-events:
                changed: {$ref: "#/components/schemas/Changed"}
                history: {$ref: "#/components/schemas/Note"}
                ping: {$ref: "#/components/schemas/Ping"}
        default: *error
  /api/v1/alerts/{id}/cancel:
    post:
      operationId: cancelAlert
      summary: Cancel an alert, or an undelivered row of kind `alert`
      <<: &action
        security: &operator [token: [operator]]
        parameters: [&id {name: id, in: path, required: true, schema: *text, description: "The row's id, percent-encoded"}]
        requestBody: &nothing {required: true, content: {application/json: {schema: {type: object, additionalProperties: false}}}}
        responses:
          "200": {description: Done, content: {application/json: {schema: {$ref: "#/components/schemas/Done"}}}}
          "404": {$ref: "#/components/responses/Error", description: It has gone}
          "409": {description: Not done, content: {application/json: {schema: {$ref: "#/components/schemas/NotDone"}}}}
          default: *error
      parameters: &stamped
        - *id
        - {name: stamp, in: query, schema: *text, description: "The group's `stamp` as last seen. With another, its emergency is not ended"}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                end_emergency: {type: boolean, default: false, description: End the group's emergency too}
                force: &force {type: boolean, default: false, description: End it here although its controller has not confirmed}
  /api/v1/groups/{id}/end-emergency:
    post:
      <<: *action
      operationId: endEmergency
      parameters: *stamped
      summary: End a group's emergency or imminent peril. Alerts stand
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, additionalProperties: false, properties: {force: *force}}
  /api/v1/calls/{id}/end:
    post: {<<: *action, operationId: endCall, summary: End a call. A group's emergency and all alerts stand}
  /api/v1/undelivered/{id}/dismiss:
    post:
      <<: *action
      operationId: dismiss
      summary: Take a row that is `dismissable` off the list
      parameters:
        - *id
        - {name: count, in: query, schema: {type: integer, minimum: 0}, description: "Its `count` as last seen. With another, it stays"}
  /api/v1/acknowledge:
    post:
      <<: *action
      operationId: acknowledge
      summary: Say that an operator has seen calls for help, which silences every console. It delivers and ends nothing
      parameters: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [stamps]
              properties:
                stamps: {type: array, minItems: 1, items: *text, description: The `stamp` of each row. 150 fit into a request}
  /api/v1/radios/{id}/block:
    post:
      <<: *action
      operationId: block
      summary: Bar a radio. Its burst and its private calls end, and its alerts stand
      parameters: &of_radio [{<<: *id, description: "ADAPTER:UNIT, with the unit in decimal"}]
  /api/v1/radios/{id}/unblock:
    post: {<<: *action, operationId: unblock, summary: Lift an operator's block, parameters: *of_radio}
  /api/v1/radios/{id}/alias:
    post:
      <<: *action
      operationId: setAlias
      summary: Activate a functional alias for a radio in the place of its present one, or deactivate that
      parameters: *of_radio
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [alias]
              properties:
                alias: {type: [string, "null"], description: Its ID. Null deactivates}
                take_over: {type: boolean, default: false}
  /api/v1/receivers/{id}/test:
    post:
      <<: *action
      operationId: testReceiver
      summary: Send a test to a webhook or a pager, and wait for its answer
      parameters: [{name: id, in: path, required: true, description: Its name, schema: {type: string}}]
  /api/v1/patch:
    post:
      <<: *action
      operationId: patch
      summary: Join groups for a time. The same groups again only get a new expiry
      parameters: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [groups]
              properties:
                groups: {type: array, minItems: 2, items: {type: string}, description: Their IDs}
                seconds: {type: integer, minimum: 1, maximum: 604800, default: 14400}
                in_clear: {type: boolean, default: false, description: Encrypted speech may reach groups without keys}
  /api/v1/patches/{id}/end:
    post: {<<: *action, operationId: endPatch, summary: End a patch. Alerts and emergencies stand}
  /api/v1/reload:
    post:
      operationId: reload
      summary: Read the configuration file again
      security: *operator
      requestBody: *nothing
      responses:
        "200": {description: Applied, content: &reload {application/json: {schema: {$ref: "#/components/schemas/Reload"}}}}
        "409": {description: "The file has faults, and nothing has changed", content: *reload}
        default: *error

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: One of admin.tokens}
  responses:
    Error:
      description: >-
        400: a bad parameter or body. 401: no valid token. 403: not an operator, another site's request, or a foreign
        Host. 404, 405: no such route or method. 413, 431: too large. 415: not JSON. 500: a fault of the IWF. 503: not
        now; see Retry-After. 504: no outcome yet.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
  schemas:
    Error: {type: object, properties: {error: *text}}
    NotDone: {type: object, properties: {ok: {type: boolean, const: false}, error: *text}}
    Done:
      type: object
      properties:
        ok: {type: boolean, const: true}
        note: {<<: &maybe_text {type: [string, "null"]}, description: What is left to do}
    Health:
      type: object
      properties: &health_fields
        serving: &truth {type: boolean}
        storing: {type: boolean, description: False while changes cannot be written}
        reason: {<<: *maybe_text, description: "Why not, or why it stands by"}
    Service:
      type: object
      properties:
        <<: *health_fields
        version: *text
        domain: *text
        node: *text
        role: {type: string, enum: [active, standby]}
        rehearsal: {type: boolean, description: Whether this is `iwf simulate`}
        shard: *maybe_text
        nodes: {type: array, description: Those that share this node's state; none with SQLite, items: {$ref: "#/components/schemas/Node"}}
        now: &time {type: string, format: date-time}
        started: *time
        pid: &whole {type: integer}
        media_workers: {type: array, items: {$ref: "#/components/schemas/MediaWorker"}}
        recording: {description: "Null without the key `recording`, and on a standby", oneOf: [$ref: "#/components/schemas/Recorder", type: "null"]}
        map: {<<: *maybe_text, description: "`admin.map`"}
        you: {$ref: "#/components/schemas/Caller"}
        tokens: {type: boolean, description: Whether any are configured}
        reload: {oneOf: [$ref: "#/components/schemas/Reload", type: "null"]}
    Node: {type: object, properties: {name: *text, role: {type: string, enum: [active, standby, absent]}}}
    Recorder:
      type: object
      properties:
        what: {type: string, enum: [emergencies, all]}
        keep_days: {type: number}
        bytes: *whole
        max_bytes: *whole
        trouble: {<<: *maybe_text, description: Why speech cannot be recorded}
        lost_seconds: {type: number, description: Of speech that could not be recorded since this node began to serve}
    MediaWorker:
      type: object
      properties:
        pid: {type: [integer, "null"], description: "Null while none runs, and for the engine in the service's own process"}
        up: {type: boolean}
        calls: *whole
        restarts: *whole
    Caller: {type: object, properties: {name: *maybe_text, role: {type: string, enum: [viewer, operator]}}}
    Reload:
      type: object
      properties:
        at: *time
        actor: *text
        faults: &texts {type: array, items: *text}
        changed: {<<: *texts, description: Keys whose new values are in force}
        needs_restart: {<<: *texts, description: Keys whose new values are not}
        warnings: {<<: *texts, description: "The first 100, as `iwf check` gives them"}
        failed_to_start: {<<: *texts, description: "Each adapter that has, with the reason"}
    Emergency:
      type: object
      description: One user's emergency or imminent peril, from its first request on
      properties: &emergency
        <<: &call_for_help
          <<: [&row {id: {type: string, description: Opaque}, since: *time, ladder: &ladder {type: string, format: uri-reference},
                     names: &names {type: object, additionalProperties: *text,
                                    description: "By ID, the names of this row's users and groups, and of the first 10 in each list"}},
               &named {name: {<<: *maybe_text, description: The user's}, group_name: *maybe_text},
               &radio {adapter: *maybe_text,
                       unit: &maybe_number {<<: &number {type: [integer, string], maximum: 9007199254740991, pattern: "^[1-9][0-9]{15,}$",
                                                         description: "A number up to 2^53 - 1, and a string of decimal digits above that"},
                                            type: [integer, string, "null"]},
                       talkgroup: *maybe_number,
                       shown_unit: &shown {<<: *maybe_text, description: "As the radio shows it, unless that is in decimal"},
                       shown_talkgroup: *shown,
                       lat: &degrees {type: [number, "null"], description: Degrees}, lon: *degrees}]
          user: *text
          group: {<<: *maybe_text, description: Null if it is private}
          to: {<<: *maybe_text, description: "The other party, if it is private"}
          org: *maybe_text
          delivery: {type: string, enum: [pending, accepted, doubtful, refused, not-carried], description: Whether a dispatcher has it}
          delivered: {<<: &maybe_time {type: [string, "null"], format: date-time}, description: Since when a dispatcher has it}
          overdue: *truth
          told: {<<: *texts, description: "The peer, members and talkgroups that have it"}
          not_carried: {<<: *texts, description: The talkgroups whose radio system cannot carry it}
          reason: {<<: *maybe_text, description: Why it is not delivered}
          located: &located {<<: *maybe_time, description: When its position was reported}
          stamp: {type: string, description: To acknowledge it by. It changes when it becomes overdue, and when that ends}
          acknowledged: &acknowledged {<<: *maybe_time, description: "When an operator acknowledged it. While this is null, the consoles sound"}
          acknowledged_by: *maybe_text
        kind: {type: string, enum: [emergency, imminent-peril]}
    UndeliveredEmergency:
      type: object
      properties: {<<: *emergency, dismissable: *truth}
    Shortage:
      type: object
      description: Call legs or calls that there was no room for
      properties:
        <<: [*row, *named]
        kind: {type: string, const: shortage}
        user: {type: "null"}
        group: {<<: *maybe_text, description: Null for private calls}
        to: {type: "null"}
        count: {type: integer, description: How many legs or calls}
        reason: *text
        dismissable: *truth
    Alert:
      type: object
      properties: &alert
        <<: *call_for_help
        state: &state {type: string, pattern: "^M[A-Z]+ [1-4]: [a-z-]+$", description: Its name in TS 24.379 annex G}
        alias: *maybe_text
        untold: {type: integer, description: How many members have yet to be notified of it}
    UndeliveredAlert:
      type: object
      properties: {<<: *alert, kind: {type: string, const: alert}, dismissable: *truth}
    TurnedAway:
      type: object
      description: An alarm that became no alert or call
      properties:
        <<: [*row, *named, *radio]
        kind: {type: string, const: turned-away}
        user: *maybe_text
        group: *maybe_text
        to: *maybe_text
        count: {type: integer, description: How often it came}
        latest: {<<: *time, description: When it last came}
        located: *located
        stamp: {type: string, description: To acknowledge it by}
        acknowledged: *acknowledged
        acknowledged_by: *maybe_text
        reason: *text
        dismissable: *truth
    Blocked:
      type: object
      description: A blocked radio, or an entry of the configuration that blocks a range of them or a user
      properties:
        id: {<<: *maybe_text, description: "ADAPTER:UNIT, for one radio"}
        adapter: *maybe_text
        unit: *maybe_number
        units: {<<: *maybe_text, description: "A range, like 2000-2999"}
        user: {<<: *maybe_text, description: Null for a radio without an entry}
        name: *maybe_text
        names: *names
        shown_unit: *shown
        shown_talkgroup: *shown
        operator: {<<: *maybe_text, description: Who has blocked it}
        since: *maybe_time
        configured: {type: boolean, description: Whether the configuration blocks it}
        in_force: {type: boolean, description: False once its adapter is no longer configured}
        attempted: {<<: *maybe_time, description: Its latest attempt since this node became active}
    Patch:
      type: object
      properties:
        id: *text
        groups: {type: array, items: *text}
        names: {type: object, additionalProperties: *text, description: "By ID, for the groups that have one"}
        operator: {type: string, description: "Who has made it, or has last set its expiry"}
        since: *time
        until: {<<: *maybe_time, description: Null for a regroup}
        regroup: {<<: *maybe_text, description: "The temporary group, if a user has regrouped the others into it"}
    OverdueNotification:
      type: object
      properties:
        <<: [*row, *named]
        kind: {type: string, const: notification}
        user: *text
        group: *maybe_text
        to: {type: string, description: The member}
        reason: *text
        dismissable: *truth
    Radio:
      type: object
      description: "`talkgroup` and `group` are where it was last heard, and `lat` and `lon` its latest position"
      properties:
        <<: [*named, *radio]
        names: *names
        user: {<<: *maybe_text, description: "Its own user, or else the fallback user, if there is one"}
        configured: {type: boolean, description: Whether it has a user of its own}
        org: *maybe_text
        alias: {<<: *maybe_text, description: The functional alias that it has or is to have}
        alias_state: {<<: *maybe_text, description: "activating, activated, assumed or inactive"}
        alias_reason: {<<: *maybe_text, description: Why it is only assumed or is inactive}
        blocked: *truth
        heard: {<<: *maybe_time, description: When it was last heard}
        group: *maybe_text
        affiliated: {type: array, items: {$ref: "#/components/schemas/Selection"}}
        located: {<<: *maybe_time, description: When its position was reported}
        reports_to: {type: array, items: *text, description: Who has configured reports of its position}
        alerts: {type: array, items: {$ref: "#/components/schemas/Alert"}}
        emergencies: {type: array, items: {$ref: "#/components/schemas/Emergency"}}
    Selection: {type: object, properties: {group: *text, talkgroup: *number, shown_talkgroup: *shown}}
    Group:
      type: object
      properties:
        name: *maybe_text
        names: *names
        id: *text
        emergency: *truth
        imminent_peril: *truth
        service: {type: string, enum: [mcptt, mcvideo]}
        peer: {<<: *maybe_text, description: Its controller. Null if that is the IWF}
        fallback: {<<: *truth, description: Its radio systems hear each other without its controller}
        protected: {<<: *truth, description: Its speech is SRTP}
        emergency_state: *state
        imminent_peril_state: *state
        call_state: *state
        emergency_since: {type: [string, "null"], format: date-time}
        in_emergency: *texts
        in_peril: *texts
        stamp: {type: string, description: Changes with who is in emergency or in peril}
        talkgroups: {type: object, additionalProperties: *number, description: By adapter}
        affiliated: *texts
        talker: *maybe_text
        talker_unit: *maybe_number
        shown_talker_unit: *shown
        shown_talkgroups: {type: object, additionalProperties: *text, description: "By adapter, those that radios do not show in decimal"}
        call: {<<: *maybe_text, description: The id of its call}
        ladder: *ladder
    Recording:
      type: object
      properties:
        <<: *named
        id: *text
        at: *time
        user: {<<: *maybe_text, description: "The talker, unless a peer's controller named none"}
        group: *maybe_text
        to: {<<: *maybe_text, description: "The other party, if it is private"}
        call: *text
        adapter: *maybe_text
        unit: *maybe_number
        shown_unit: *shown
        names: *names
        emergency: *truth
        seconds: {type: number}
        missing: {type: number, description: Seconds of it that could not be written}
        has_end: {type: boolean, description: "False while the burst goes on, and if the recording was cut short"}
    GroupCall:
      type: object
      properties:
        <<: &any_call
          <<: *row
          caller: *text
          priority_state: *state
          call_state: *state
          talker: *maybe_text
          no_audio: {<<: *maybe_text, description: Why the talker is not heard}
        kind: {type: string, const: group}
        group_name: *maybe_text
        group: *text
        imminent_peril_state: *state
        participants: {<<: *texts, description: The users with a SIP leg in the call}
    PrivateCall:
      type: object
      properties: {<<: *any_call, kind: {type: string, const: private}, callee: *text, answered: *truth}
    Peer:
      type: object
      properties:
        name: *text
        next_hop: *texts
        reachable: &maybe_truth {type: [boolean, "null"], description: Null until it has answered or failed to}
        reason: *maybe_text
        since: {<<: *maybe_time, description: When `reachable` last changed}
        hops: {type: array, items: {$ref: "#/components/schemas/Hop"}}
        registrations:
          type: [object, "null"]
          description: How many of our users are registered there. Null unless we register at this peer
          properties:
            registered: *whole
            pending: *whole
            failed: *whole
            failures: {type: array, description: The first 20, items: {type: object, properties: {user: *text, reason: *text}}}
    Hop: {type: object, properties: {address: *text, up: *maybe_truth, reason: *maybe_text}}
    Adapter:
      type: object
      properties:
        name: *text
        type: *text
        up: *truth
        reason: *maybe_text
        since: &link_since {<<: *time, description: "When `up` last changed, or else when it was first known"}
        failed_to_start: *truth
        errors: {type: integer, description: How many exceptions it has raised}
        counters: {type: object, additionalProperties: *whole}
        peers: {type: array, description: "The radio systems behind it, if it tells them apart", items: {$ref: "#/components/schemas/AdapterPeer"}}
    AdapterPeer: {type: object, properties: {name: *text, up: *truth, reason: {<<: *maybe_text, description: Why it is down}, since: *link_since}}
    Receiver:
      type: object
      properties:
        name: *text
        type: {type: string, enum: [webhook, pager]}
        events: {type: array, items: *text}
        up: {type: [boolean, "null"], description: Whether it took the latest page. Null until one is tried}
        reason: {<<: *maybe_text, description: Why it is down}
        waiting: {type: integer, description: How many events it has yet to take}
        delivered: {type: [string, "null"], format: date-time, description: When it last took one}
        counters: {type: object, additionalProperties: *whole}
    Note:
      type: object
      description: Something that `actor` did, about `user` in `group`. Its names are those that held at the time
      properties: &note
        <<: *named
        names: *names
        shown_unit: *shown
        shown_talkgroup: *shown
        at: *time
        event: *text
        user: *maybe_text
        group: *maybe_text
        actor: *maybe_text
        detail: {type: object, description: "Depends on the event. A number above 2^53 - 1 is a string here too"}
        ladder: *ladder
    Entry: {type: object, properties: {<<: *note, id: {type: integer, description: Later entries have higher ones}}}
    Ladder:
      type: object
      properties:
        lanes: {type: array, items: {$ref: "#/components/schemas/Lane"}}
        steps: {type: array, items: {$ref: "#/components/schemas/Step"}}
        complete: {type: boolean, description: "False if its start is no longer in memory, or it was cut short"}
    Lane: {type: object, properties: {id: *text, label: *text, kind: {type: string, enum: [radio, iwf, peer]}}}
    Step:
      type: object
      properties:
        at: *time
        kind: {type: string, enum: [sip, floor, radio, state]}
        from: {type: string, description: A lane's id}
        to: {type: string, description: The same as `from` for a state}
        label: *text
        detail: *maybe_text
    Changed:
      type: object
      properties:
        lists: {type: array, items: {type: string, enum: [alerts, emergencies, undelivered, groups, patches, calls, peers, adapters, receivers, blocked, service]}}
    Ping: {type: object, properties: {now: *time}}
