# Alerting rules for Prometheus. docs/operation.md describes them.
#
# surplus_problems has the problems that `surplus status` shows. Some last only while traffic flows,
# so a range bridges the pauses of sparse traffic.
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

      - alert: SurplusDropping
        expr: max_over_time(surplus_problems{kind="loss"}[3m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps losing packets: {{ $labels.cause }}"
          description: "`surplus status` and the status page give the remedy."

      - alert: SurplusPeerSilent
        expr: max_over_time(surplus_problems{kind="peer"}[3m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot help {{ $value }} peer(s): {{ $labels.cause }}"
          description: "`surplus status` and the status page name them, and give the remedy."

      # Anyone who can send a greeting can cause the two that are left out.
      - alert: SurplusRuleWrong
        expr: max_over_time(surplus_problems{kind="rule", cause!~"rule_missing|rule_mistyped"}[3m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "An endpoint rule of {{ $labels.instance }} is wrong: {{ $labels.cause }}"
          description: "`surplus status` and the status page name it, and give the remedy."

      - alert: SurplusTableFull
        expr: max_over_time(surplus_problems{kind="table"}[4m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "A table of {{ $labels.instance }} is full: {{ $labels.cause }}"
          description: "`surplus status` and the status page name the key to raise."
