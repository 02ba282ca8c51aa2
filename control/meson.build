sources = files(
  'config.cpp',
  'config_file.cpp',
  'config_keys.cpp',
  'control_socket.cpp',
  'controller.cpp',
  'dataplane.cpp',
  'endpoint/endpoint_config.cpp',
  'endpoint/endpoint_log.cpp',
  'endpoint/endpoint_reports.cpp',
  'endpoint/flow_path.cpp',
  'endpoint/path_manager.cpp',
  'endpoint/rule_watch.cpp',
  'metrics.cpp',
  'reports.cpp',
  'request_server.cpp',
  'router/neighbor_cache.cpp',
  'router/router_config.cpp',
  'router/router_control.cpp',
  'router/routing_table.cpp',
  'telemetry.cpp',
  'trace_control.cpp',
)
uses = [nodes, json, boost, systemd]
control = declare_dependency(
  link_with: static_library('control', sources, include_directories: root, dependencies: uses, pic: false),
  include_directories: root,
  dependencies: uses,
)
