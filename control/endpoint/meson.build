sources += files(
  'endpoint.cpp',
  'endpoint_config.cpp',
  'endpoint_log.cpp',
  'endpoint_reports.cpp',
  'endpoint_status.cpp',
  'flow_path.cpp',
  'kernel_rules.cpp',
  'path_manager.cpp',
  'rule_hits.cpp',
  'rule_monitor.cpp',
)
