# Scrapes marktun's proxies and observers. Merge this into your own prometheus.yml.
global:
  scrape_interval: 5s  # so that an outage of 20 s alerts while it lasts
  evaluation_interval: 15s

rule_files:
  - marktun-rules.yml

scrape_configs:
  - job_name: marktun
    static_configs:
      # Proxies, each with `metrics = HOST:9506` in [global].
      - targets: ["site-a.example.net:9506", "site-b.example.net:9506"]

      # Observers, each run as `marktun observe -i IFACE --point NAME --metrics HOST:9507`.
      # `next_point` names the next observer on the way from the client to the server. It is all
      # that the rules need to work out the loss between the two.
      - targets: ["edge-a.example.net:9507"]
        labels:
          next_point: edge-b
      - targets: ["edge-b.example.net:9507"]
