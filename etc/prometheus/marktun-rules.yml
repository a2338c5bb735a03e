# Recording and alert rules for marktun. Test them: promtool test rules marktun-rules-test.yml
groups:
  - name: marktun
    rules:
      # Of the packets that this end sends. Those that its own host refused are not the path's.
      - record: marktun:tunnel_loss:ratio_rate5m
        expr: |
          clamp_min(rate(marktun_tunnel_lost_packets_total[5m])
                    - rate(marktun_tunnel_locally_dropped_packets_total[5m]), 0)
          / (rate(marktun_tunnel_settled_packets_total[5m]) > 0)

      - record: marktun:tunnel_rtt_seconds:mean5m
        expr: |
          rate(marktun_tunnel_rtt_seconds_sum[5m]) / (rate(marktun_tunnel_rtt_seconds_count[5m]) > 0)

      - record: marktun:tunnel_rtt_seconds:p99_5m
        expr: histogram_quantile(0.99, rate(marktun_tunnel_rtt_seconds_bucket[5m])) >= 0

      # Present while most of a tunnel's incidents are of its own making.
      - record: marktun:tunnel_own_load:seconds5m
        expr: |
          sum without (kind, cause) (increase(marktun_tunnel_incident_seconds_total{cause="own_load"}[5m]))
            > sum without (kind, cause) (increase(marktun_tunnel_incident_seconds_total{cause!="own_load"}[5m]))

      # The same for a flow, as its tunnel or an observer judges it.
      - record: marktun:flow_own_load:present
        expr: |
          group by (flow) (marktun_tunnel_flow_info and on (instance, tunnel) marktun:tunnel_own_load:seconds5m)
          or group by (flow) (
            sum without (kind, cause) (increase(marktun_observer_incident_seconds_total{cause="own_load"}[5m]))
              > sum without (kind, cause) (increase(marktun_observer_incident_seconds_total{cause!="own_load"}[5m])))

      # Spans `upstream` and `end_to_end`.
      - record: marktun:observer_loss:ratio_rate5m
        expr: |
          sum without (method) (
            rate(marktun_observer_loss_packets_total{method="best"}[5m])
            / (rate(marktun_observer_loss_sampled_packets_total{method="best"}[5m]) > 0))

      # Of the packets that passed the observer, those that did not arrive.
      - record: marktun:observer_downstream_loss:ratio_rate5m
        expr: |
          clamp_min(1 - (1 - marktun:observer_loss:ratio_rate5m{span="end_to_end"})
                        / ignoring (span) (1 - marktun:observer_loss:ratio_rate5m{span="upstream"} > 0), 0)

      # The share of a tunnel's packets that reach a point, exactly, by their packet numbers.
      - record: marktun:observer_arrived:ratio_rate5m
        expr: |
          1 - sum by (point, next_point, flow, direction) (
                rate(marktun_observer_loss_packets_total{method="seq", point!="", flow!="other"}[5m]))
            / sum by (point, next_point, flow, direction) (
                rate(marktun_observer_loss_sampled_packets_total{method="seq", point!=""}[5m]) > 0)

      # Between two neighbouring observers, with `from` and `to` in the order that packets pass.
      - record: marktun:segment_loss:ratio_rate5m
        expr: |
          max by (flow, direction, from, to) (clamp_min(
            1 - label_replace(marktun:observer_arrived:ratio_rate5m{direction="c2s"},
                              "to", "$1", "point", "(.*)")
                / on (flow, to) group_right ()
                label_replace(label_replace(
                  marktun:observer_arrived:ratio_rate5m{direction="c2s", next_point!=""} > 0,
                  "to", "$1", "next_point", "(.*)"), "from", "$1", "point", "(.*)")
            or
            1 - label_replace(label_replace(
                  marktun:observer_arrived:ratio_rate5m{direction="s2c", next_point!=""},
                  "from", "$1", "next_point", "(.*)"), "to", "$1", "point", "(.*)")
                / on (flow, from) group_left ()
                label_replace(marktun:observer_arrived:ratio_rate5m{direction="s2c"} > 0,
                              "from", "$1", "point", "(.*)"),
            0))

      - alert: MarktunUnreachable
        expr: up{job="marktun"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "marktun at {{ $labels.instance }} cannot be scraped."

      - alert: MarktunTunnelDown
        expr: marktun_tunnel_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Tunnel {{ $labels.tunnel }} is down at {{ $labels.instance }}; marktun status says why."

      - alert: MarktunServiceFailing
        expr: marktun_service_failing == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Service {{ $labels.service }} fails at {{ $labels.instance }}; marktun status says why."

      - alert: MarktunTunnelLoss
        expr: |
          marktun:tunnel_loss:ratio_rate5m > 0.01 unless marktun:tunnel_own_load:seconds5m
          unless on (instance, tunnel) max_over_time(marktun:tunnel_fault:alerting[6m])
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Tunnel {{ $labels.tunnel }} loses {{ $value | humanizePercentage }} of what its {{ $labels.role }} sends."

      # Outages too short for MarktunTunnelDown, or too far apart for MarktunTunnelLoss.
      - alert: MarktunOutages
        expr: |
          increase(marktun_tunnel_outage_seconds_total[15m]) > 5 and marktun_tunnel_up == 1
          unless on (instance, tunnel) max_over_time(marktun:tunnel_fault:alerting[16m])
        labels:
          severity: warning
        annotations:
          summary: "Tunnel {{ $labels.tunnel }} has been out for {{ $value | humanizeDuration }} of the last 15 minutes."

      - alert: MarktunIncidents
        expr: |
          sum without (kind) (increase(marktun_tunnel_incidents_total{cause=~"path|host|packet_size"}[15m])) >= 3
          unless on (instance, tunnel) max_over_time(marktun:tunnel_fault:alerting[16m])
        labels:
          severity: warning
        annotations:
          summary: "Tunnel {{ $labels.tunnel }} keeps having incidents with the cause {{ $labels.cause }}; marktun status lists them."

      # The applications may be fine, since traffic leaves a bad path; the network is not.
      - alert: MarktunPathsUnhealthy
        expr: |
          (marktun_tunnel_paths - marktun_tunnel_healthy_paths > 0) and marktun_tunnel_paths > 1
          unless on (instance, tunnel) marktun:tunnel_fault:alerting
        for: 5m
        labels:
          severity: info
        annotations:
          summary: "{{ $value }} paths of tunnel {{ $labels.tunnel }} are down or faulty; marktun paths names the link."

      - alert: MarktunLastPath
        expr: marktun_tunnel_healthy_paths == 1 and marktun_tunnel_paths > 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "Tunnel {{ $labels.tunnel }} has only one healthy path left."

      # Half as much again as the day's median, and by enough to matter.
      - alert: MarktunRttRise
        expr: |
          marktun:tunnel_rtt_seconds:mean5m
            > 1.5 * quantile_over_time(0.5, marktun:tunnel_rtt_seconds:mean5m[1d]) + 0.002
            unless marktun:tunnel_own_load:seconds5m
            unless on (instance, tunnel) marktun:tunnel_fault:alerting
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The RTT of tunnel {{ $labels.tunnel }} has risen to {{ $value | humanizeDuration }}."

      - alert: MarktunSegmentLoss
        expr: marktun:segment_loss:ratio_rate5m > 0.005 unless on (flow) marktun:flow_own_load:present
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of packets are lost from {{ $labels.from }} to {{ $labels.to }}."

      - alert: MarktunCaptureDrops
        expr: rate(marktun_capture_dropped_frames_total[5m]) > 0.001 * rate(marktun_capture_frames_total[5m])
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The observer at {{ $labels.point }} misses packets, which read as loss before it."

  # One alert for each fault. These rules run more often, so that an outage of 20 s alerts while it
  # lasts; the proxies must then be scraped as often.
  - name: marktun-faults
    interval: 5s
    rules:
      # A fault waits a little for its traces, so that the first notification has the link.
      - record: marktun:fault:alerting
        expr: |
          clamp_max(marktun_fault_open_seconds, 1)
          unless on (instance, id) marktun_fault_info{cause="own_load"}
          unless on (instance, id) (marktun_fault_open_seconds < 13
                                    and on (instance, id) marktun_fault_info{detail="tracing"})
          unless on (instance, id) (marktun_fault_open_seconds < 45
                                    and on (instance, id) marktun_fault_info{detail="tracing", kind!="outage"})

      # The rules that go by a tunnel's counters keep quiet about what MarktunFault has told.
      - record: marktun:tunnel_fault:alerting
        expr: group by (instance, tunnel) (marktun_fault_tunnel_info and on (instance, id) marktun:fault:alerting)

      # Only the id tells alerts apart, so one stays the same alert while its links narrow. It also
      # stays through the pauses of a fault that flaps.
      - alert: MarktunFault
        expr: max_over_time(marktun:fault:alerting[30s])
        labels:
          severity: warning
        annotations:
          summary: >-
            Fault {{ $labels.id }} at {{ $labels.instance }}
            {{- with printf "topk(1, max_over_time(timestamp(marktun_fault_info{instance=%q, id=%q})[2m:1s]))" $labels.instance $labels.id | query }}
            {{- with (first .).Labels }}: {{ .kind }} ({{ .direction }}) on {{ .tunnels }},
            {{ if .links }}at {{ .links }}{{ else }}with the cause {{ .cause }} and no link named{{ end }}.
            It {{ if eq .hit_traffic "true" }}hit the traffic{{ else }}hit only spare paths{{ end }}.
            {{- end }}{{ end }}
