# Example alerting rules. Name this file under `rule_files` in prometheus.yml, and scrape the IWF as the
# job "iwf". docs/monitoring.md says what each metric means.
#
# They fire on faults of the IWF. An emergency that is delivered fires none: the dispatcher handles it.

groups:
  - name: iwf-emergencies
    rules:
      - alert: IwfAlertUndelivered
        expr: iwf_alerts_undelivered > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} calls for help have reached no dispatcher"
          description: "Somebody needs help, and the MCPTT system may not know. The console says who and why."

      - alert: IwfAlarmTurnedAway
        expr: iwf_alarms_turned_away > 0
        labels: {severity: critical}
        annotations:
          summary: "A call for help could not be mapped or passed on"
          description: "Follow it up from the console, and then dismiss it there."

      - alert: IwfNotificationsOverdue
        expr: iwf_notifications_overdue > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} notifications or confirmations cannot be delivered"

      - alert: IwfAlertDeliverySlow
        expr: |
          histogram_quantile(0.95,
            sum without (origin) (rate(iwf_alert_delivery_seconds_bucket[30m]))) > 1
        labels: {severity: warning}
        annotations:
          summary: "Alerts take more than a second to reach the {{ $labels.destination }} side"

  - name: iwf-service
    rules:
      # A standby node answers but does not serve, so this looks at all nodes of the job together.
      - alert: IwfNotServing
        expr: absent(iwf_serving{job="iwf"} == 1)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No IWF node is serving"

      - alert: IwfNotStoring
        expr: iwf_storing == 0
        labels: {severity: critical}
        annotations:
          summary: "The IWF cannot store its state, so it acknowledges no emergency"

      - alert: IwfNoStandby
        expr: iwf_nodes{role="standby"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No node stands by to take over"

      - alert: IwfReloadFailed
        expr: iwf_last_reload_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "The configuration file has faults, and the IWF would not start with it"

      - alert: IwfOverloaded
        expr: histogram_quantile(0.99, rate(iwf_reactor_lag_seconds_bucket[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The IWF runs more than 100 ms late, which breaks up speech"

      - alert: IwfMediaWorkerLost
        expr: increase(iwf_media_worker_restarts_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Media worker {{ $labels.worker }} had to be replaced, which interrupted speech"

      - alert: IwfMediaWorkerBusy
        expr: rate(iwf_media_worker_cpu_seconds_total[1m]) > 0.8
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Media worker {{ $labels.worker }} is nearly out of CPU"

      - alert: IwfMediaPortsLow
        expr: iwf_media_ports_in_use / iwf_media_ports > 0.8
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the media ports are in use"

      - alert: IwfOutOfRoom
        expr: increase(iwf_shortages_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Users are left out of calls, for lack of {{ $labels.resource }}"

  - name: iwf-links
    rules:
      - alert: IwfPeerDown
        expr: iwf_peer_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The MCPTT system {{ $labels.peer }} does not answer"

      - alert: IwfNextHopDown
        expr: iwf_next_hop_up == 0 unless ignoring (address) iwf_peer_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.address }}, a next hop of {{ $labels.peer }}, does not answer"

      - alert: IwfAdapterDown
        expr: iwf_adapter_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The radio system {{ $labels.adapter }} is not connected"

      - alert: IwfReceiverDown
        expr: iwf_receiver_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.type }} {{ $labels.receiver }} takes no pages"

      - alert: IwfPagesDropped
        expr: increase(iwf_pages_total{result="dropped"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Pages for {{ $labels.receiver }} were given up"

      - alert: IwfAdapterPeerDown
        expr: iwf_adapter_peer_up == 0 unless ignoring (peer, type) iwf_adapter_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The radio system {{ $labels.peer }}, on adapter {{ $labels.adapter }}, does not answer"

      - alert: IwfMessageNotUnderstood
        expr: increase(iwf_events_total{event="message-kept"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A radio system has sent a message that the IWF does not understand"
          description: "It could be an alarm. Read it with: iwf history CONFIG --event message-kept"

      - alert: IwfRecordingFailing
        expr: iwf_recording_up == 0
        labels: {severity: warning}
        annotations:
          summary: "Speech cannot be recorded"
          description: "iwf status CONFIG says why"

      - alert: IwfRecordingsRemoved
        expr: increase(iwf_events_total{event="recordings-removed"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Recordings of emergencies were removed before their time, for lack of room"
          description: "Raise recording.max_gb"

      - alert: IwfFloorAccessSlow
        expr: histogram_quantile(0.95, rate(iwf_floor_access_seconds_bucket[10m])) > 0.3
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Users on the {{ $labels.origin }} side wait more than 300 ms to talk"

      - alert: IwfSpeechLoss
        expr: |
          rate(iwf_rtp_packets_lost_total[5m])
            / ignoring (direction) rate(iwf_rtp_packets_total{direction="received"}[5m]) > 0.02
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "More than 2% of the speech from MCPTT users is lost"
