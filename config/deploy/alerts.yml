# Alert rules for Prometheus. They expect the scrape job to be named `tierstream`.
#
# The server decides what needs an operator, so these rules cover each kind of condition, in later releases
# too. Every alert has the labels `kind` and `severity`, by which Alertmanager can route or silence it.
groups:
  - name: tierstream
    rules:
      - alert: TierstreamDown
        expr: up{job="tierstream"} == 0
        for: 2m
        labels: { kind: down, severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: "Look at its log. Recorders and viewers are not being served."

      - alert: TierstreamCritical
        expr: tierstream_conditions{severity="critical"} > 0
        for: 1m
        annotations:
          summary: "{{ $labels.instance }} has the condition {{ $labels.kind }}."
          description: "`tierstream status` and the dashboard give its cause and its cure."

      - alert: TierstreamWarning
        expr: tierstream_conditions{severity="warning"} > 0
        for: 5m
        annotations:
          summary: "{{ $labels.instance }} has the condition {{ $labels.kind }}."
          description: "`tierstream status` and the dashboard give its cause and its cure."
