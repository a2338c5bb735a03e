# promtool test rules marktun-rules-test.yml
rule_files:
  - marktun-rules.yml
evaluation_interval: 1m

tests:
  - name: a tunnel or a proxy is down, but not for a moment
    interval: 1m
    input_series:
      - {series: 'marktun_tunnel_up{instance="a", tunnel="link"}', values: 1 0 1 0 0 0}
      - {series: 'up{job="marktun", instance="b"}', values: 1 0 1 0 0 0}
    alert_rule_test:
      - {eval_time: 1m, alertname: MarktunTunnelDown, exp_alerts: []}
      - eval_time: 4m
        alertname: MarktunTunnelDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, tunnel: link}
            exp_annotations: {summary: Tunnel link is down at a; marktun status says why.}
      - {eval_time: 4m, alertname: MarktunUnreachable, exp_alerts: []}
      - eval_time: 5m
        alertname: MarktunUnreachable
        exp_alerts:
          - exp_labels: {severity: critical, job: marktun, instance: b}
            exp_annotations: {summary: marktun at b cannot be scraped.}

  - name: a service fails, but not for a moment
    interval: 1m
    input_series:
      - {series: 'marktun_service_failing{instance="a", service="db"}', values: 0 1 0 1 1 1 0}
    alert_rule_test:
      - {eval_time: 2m, alertname: MarktunServiceFailing, exp_alerts: []}
      - eval_time: 5m
        alertname: MarktunServiceFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, service: db}
            exp_annotations: {summary: Service db fails at a; marktun status says why.}
      - {eval_time: 6m, alertname: MarktunServiceFailing, exp_alerts: []}

  - name: loss counts across a restart, and local drops and silence are not loss
    interval: 1m
    input_series:
      - {series: 'marktun_tunnel_settled_packets_total{tunnel="lossy", role="client"}', values: 0+1000x7 0+1000x12}
      - {series: 'marktun_tunnel_lost_packets_total{tunnel="lossy", role="client"}', values: 0+20x7 0+20x12}
      - {series: 'marktun_tunnel_locally_dropped_packets_total{tunnel="lossy", role="client"}', values: 0x20}
      - {series: 'marktun_tunnel_settled_packets_total{tunnel="busy"}', values: 0+1000x20}
      - {series: 'marktun_tunnel_lost_packets_total{tunnel="busy"}', values: 0+50x20}
      - {series: 'marktun_tunnel_locally_dropped_packets_total{tunnel="busy"}', values: 0+50x20}
      - {series: 'marktun_tunnel_settled_packets_total{tunnel="silent"}', values: 9x20}
      - {series: 'marktun_tunnel_lost_packets_total{tunnel="silent"}', values: 9x20}
      - {series: 'marktun_tunnel_locally_dropped_packets_total{tunnel="silent"}', values: 0x20}
    promql_expr_test:
      - expr: round(marktun:tunnel_loss:ratio_rate5m * 10000)
        eval_time: 10m
        exp_samples:
          - {labels: '{tunnel="lossy", role="client"}', value: 200}
          - {labels: '{tunnel="busy"}', value: 0}
    alert_rule_test:
      - eval_time: 15m
        alertname: MarktunTunnelLoss
        exp_alerts:
          - exp_labels: {severity: warning, tunnel: lossy, role: client}
            exp_annotations: {summary: Tunnel lossy loses 2% of what its client sends.}

  - name: the RTT rises, on a path where that matters
    interval: 1m
    input_series:
      - {series: 'marktun_tunnel_rtt_seconds_count{tunnel="wan"}', values: 0+1000x90}
      - {series: 'marktun_tunnel_rtt_seconds_sum{tunnel="wan"}', values: 0+40x60 2480+80x29}
      - {series: 'marktun_tunnel_rtt_seconds_count{tunnel="lan"}', values: 0+1000x90}
      - {series: 'marktun_tunnel_rtt_seconds_sum{tunnel="lan"}', values: 0+0.25x60 16+1x29}
      - {series: 'marktun_tunnel_rtt_seconds_bucket{tunnel="wan", le="0.03"}', values: 0x90}
      - {series: 'marktun_tunnel_rtt_seconds_bucket{tunnel="wan", le="0.05"}', values: 0+1000x60 60000x29}
      - {series: 'marktun_tunnel_rtt_seconds_bucket{tunnel="wan", le="+Inf"}', values: 0+1000x90}
    promql_expr_test:
      - expr: round(marktun:tunnel_rtt_seconds:p99_5m * 10000)
        eval_time: 30m
        exp_samples:
          - {labels: '{tunnel="wan"}', value: 498}
    alert_rule_test:
      - {eval_time: 60m, alertname: MarktunRttRise, exp_alerts: []}
      - eval_time: 80m
        alertname: MarktunRttRise
        exp_alerts:
          - exp_labels: {severity: warning, tunnel: wan}
            exp_annotations: {summary: The RTT of tunnel wan has risen to 80ms.}

  # Points a, b, c from the client on. To the server, 10% are lost before a and 2% of the rest from
  # a to b. To the client, 1% are lost from c to b.
  - name: loss is placed on its segment
    interval: 1m
    input_series:
      - {series: 'marktun_observer_loss_packets_total{point="a", next_point="b", flow="1", direction="c2s", method="seq"}', values: 0+100x20}
      - {series: 'marktun_observer_loss_packets_total{point="b", next_point="c", flow="1", direction="c2s", method="seq"}', values: 0+118x20}
      - {series: 'marktun_observer_loss_packets_total{point="c", flow="1", direction="c2s", method="seq"}', values: 0+118x20}
      - {series: 'marktun_observer_loss_packets_total{point="a", next_point="b", flow="1", direction="s2c", method="seq"}', values: 0+10x20}
      - {series: 'marktun_observer_loss_packets_total{point="b", next_point="c", flow="1", direction="s2c", method="seq"}', values: 0+10x20}
      - {series: 'marktun_observer_loss_packets_total{point="c", flow="1", direction="s2c", method="seq"}', values: 0x20}
      - {series: 'marktun_observer_loss_sampled_packets_total{point="a", next_point="b", flow="1", direction="c2s", method="seq"}', values: 0+1000x20}
      - {series: 'marktun_observer_loss_sampled_packets_total{point="b", next_point="c", flow="1", direction="c2s", method="seq"}', values: 0+1000x20}
      - {series: 'marktun_observer_loss_sampled_packets_total{point="c", flow="1", direction="c2s", method="seq"}', values: 0+1000x20}
      - {series: 'marktun_observer_loss_sampled_packets_total{point="a", next_point="b", flow="1", direction="s2c", method="seq"}', values: 0+1000x20}
      - {series: 'marktun_observer_loss_sampled_packets_total{point="b", next_point="c", flow="1", direction="s2c", method="seq"}', values: 0+1000x20}
      - {series: 'marktun_observer_loss_sampled_packets_total{point="c", flow="1", direction="s2c", method="seq"}', values: 0+1000x20}
    promql_expr_test:
      - expr: round(marktun:segment_loss:ratio_rate5m * 10000)
        eval_time: 10m
        exp_samples:
          - {labels: '{flow="1", direction="c2s", from="a", to="b"}', value: 200}
          - {labels: '{flow="1", direction="c2s", from="b", to="c"}', value: 0}
          - {labels: '{flow="1", direction="s2c", from="c", to="b"}', value: 100}
          - {labels: '{flow="1", direction="s2c", from="b", to="a"}', value: 0}
    alert_rule_test:
      - eval_time: 15m
        alertname: MarktunSegmentLoss
        exp_alerts:
          - exp_labels: {severity: warning, flow: "1", direction: c2s, from: a, to: b}
            exp_annotations: {summary: 2% of packets are lost from a to b.}
          - exp_labels: {severity: warning, flow: "1", direction: s2c, from: c, to: b}
            exp_annotations: {summary: 1% of packets are lost from c to b.}

  - name: downstream loss is what the upstream leg does not explain
    interval: 1m
    input_series:
      - {series: 'marktun_observer_loss_packets_total{point="a", span="upstream", method="best"}', values: 0+100x9}
      - {series: 'marktun_observer_loss_packets_total{point="a", span="end_to_end", method="best"}', values: 0+145x9}
      - {series: 'marktun_observer_loss_sampled_packets_total{point="a", span="upstream", method="best"}', values: 0+1000x9}
      - {series: 'marktun_observer_loss_sampled_packets_total{point="a", span="end_to_end", method="best"}', values: 0+1000x9}
    promql_expr_test:
      - expr: round(marktun:observer_downstream_loss:ratio_rate5m * 10000)
        eval_time: 8m
        exp_samples:
          - {labels: '{point="a"}', value: 500}

  - name: an observer drops frames
    interval: 1m
    input_series:
      - {series: 'marktun_capture_frames_total{point="a"}', values: 0+10000x20}
      - {series: 'marktun_capture_dropped_frames_total{point="a"}', values: 0+50x20}
      - {series: 'marktun_capture_frames_total{point="b"}', values: 0+10000x20}
      - {series: 'marktun_capture_dropped_frames_total{point="b"}', values: 0+1x20}
    alert_rule_test:
      - eval_time: 15m
        alertname: MarktunCaptureDrops
        exp_alerts:
          - exp_labels: {severity: warning, point: a}
            exp_annotations: {summary: "The observer at a misses packets, which read as loss before it."}

  - name: the tunnel's own load raises no alarm about the path, and incidents do
    interval: 1m
    input_series:
      - {series: 'marktun_tunnel_settled_packets_total{tunnel="full"}', values: 0+1000x20}
      - {series: 'marktun_tunnel_lost_packets_total{tunnel="full"}', values: 0+50x20}
      - {series: 'marktun_tunnel_locally_dropped_packets_total{tunnel="full"}', values: 0x20}
      - {series: 'marktun_tunnel_incident_seconds_total{tunnel="full", kind="loss", cause="own_load"}', values: 0+30x20}
      - {series: 'marktun_tunnel_incident_seconds_total{tunnel="full", kind="loss", cause="path"}', values: 0x20}
      - {series: 'marktun_tunnel_incidents_total{tunnel="full", kind="loss", cause="own_load"}', values: 0+2x20}
      - {series: 'marktun_tunnel_incidents_total{tunnel="flaky", kind="outage", cause="path"}', values: 0+1x20}
      - {series: 'marktun_tunnel_outage_seconds_total{tunnel="flaky"}', values: 0+2x20}
      - {series: 'marktun_tunnel_up{tunnel="flaky"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 20m, alertname: MarktunTunnelLoss, exp_alerts: []}
      - eval_time: 20m
        alertname: MarktunOutages
        exp_alerts:
          - exp_labels: {severity: warning, tunnel: flaky}
            exp_annotations: {summary: Tunnel flaky has been out for 30s of the last 15 minutes.}
      - eval_time: 20m
        alertname: MarktunIncidents
        exp_alerts:
          - exp_labels: {severity: warning, tunnel: flaky, cause: path}
            exp_annotations: {summary: Tunnel flaky keeps having incidents with the cause path; marktun status lists them.}

  - name: a bad spare path is news, and the last good one a warning
    interval: 1m
    input_series:
      - {series: 'marktun_tunnel_paths{tunnel="many"}', values: 8x20}
      - {series: 'marktun_tunnel_healthy_paths{tunnel="many"}', values: 8x4 6x9 1x5}
      - {series: 'marktun_tunnel_paths{tunnel="one"}', values: 1x20}
      - {series: 'marktun_tunnel_healthy_paths{tunnel="one"}', values: 0x9 1x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: MarktunPathsUnhealthy, exp_alerts: []}
      - {eval_time: 12m, alertname: MarktunLastPath, exp_alerts: []}
      - eval_time: 12m
        alertname: MarktunPathsUnhealthy
        exp_alerts:
          - exp_labels: {severity: info, tunnel: many}
            exp_annotations: {summary: 2 paths of tunnel many are down or faulty; marktun paths names the link.}
      - eval_time: 20m
        alertname: MarktunLastPath
        exp_alerts:
          - exp_labels: {severity: warning, tunnel: many}
            exp_annotations: {summary: Tunnel many has only one healthy path left.}
