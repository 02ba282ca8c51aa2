# Alerting rules for Prometheus. docs/operation.md describes them.
groups:
  - name: surplus
    rules:
      - alert: SurplusPortDown
        expr: surplus_port_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The link of port {{ $labels.port }} on {{ $labels.instance }} is down"
          description: "Check the cable and the device at its other end. The log says when the link changed."

      # Drops that are a router's normal work, or that the operator has asked for, are left out.
      - alert: SurplusDropping
        expr: |
          (
              rate(surplus_rx_missed_total[5m])
            + rate(surplus_rx_errors_total[5m])
            + rate(surplus_tx_errors_total[5m])
            + rate(surplus_drop_apc_bad_total[5m])
            + rate(surplus_drop_apc_missing_total[5m])
            + rate(surplus_drop_handoff_full_total[5m])
            + rate(surplus_drop_invalid_total[5m])
            + rate(surplus_drop_linux_refused_total[5m])
            + rate(surplus_drop_no_buffer_total[5m])
            + rate(surplus_drop_over_mtu_total[5m])
            + rate(surplus_drop_rate_limited_total[5m])
            + rate(surplus_drop_rx_too_long_total[5m])
            + rate(surplus_drop_rx_unsegmented_total[5m])
            + rate(surplus_drop_tx_full_total[5m])
            + rate(surplus_drop_tx_refused_total[5m])
            + rate(surplus_drop_unresolved_total[5m])
          ) / (
              rate(surplus_rx_packets_total[5m])
            + rate(surplus_rx_missed_total[5m])
            + rate(surplus_rx_errors_total[5m])
            + rate(surplus_created_total[5m])
          ) > 0.01
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} loses {{ $value | humanizePercentage }} of its frames"
          description: "The status page and `surplus show counters` give the reason."

      # A path counts for 30 s after its last datagram. The range bridges the pauses of sparse traffic.
      - alert: SurplusPeerSilent
        expr: max_over_time(surplus_paths_silent[3m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} path(s) of {{ $labels.instance }} have a peer that does not answer"
          description: "Their large datagrams are not split. `surplus show paths` lists them. Check the far end's rules."

      - alert: SurplusTableFull
        expr: |
          label_replace(increase(surplus_path_table_full_total[5m]), "key", "paths", "", "") > 0
          or label_replace(increase(surplus_wait_room_full_total[5m]), "key", "endpoint-buffers", "", "") > 0
          or label_replace(increase(surplus_frag_evicted_total[5m]), "key", "reassembly-memory or reassembly-per-pair", "", "") > 0
        labels:
          severity: warning
        annotations:
          summary: "A table of {{ $labels.instance }} is full"
          description: "Raise the key {{ $labels.key }}, and restart. docs/limits.md has the limits that no key changes."
