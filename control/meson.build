sources = files(
  'command_table.cpp',
  'config/config.cpp',
  'config/config_file.cpp',
  'config/config_keys.cpp',
  'config/keys.cpp',
  'config/reloader.cpp',
  'control_socket.cpp',
  'controller.cpp',
  'dataplane.cpp',
  'diagnosis.cpp',
  'features.cpp',
  'health_monitor.cpp',
  'reports.cpp',
  'request_server.cpp',
  'runtime.cpp',
  'subject.cpp',
  'telemetry.cpp',
  'trace_control.cpp',
  'web/http_request.cpp',
  'web/http_server.cpp',
  'web/metrics.cpp',
  'web/metrics_page.cpp',
  'web/status_page.cpp',
)
foreach kind : ['html', 'css', 'js']
  sources += custom_target(
    input: 'web/status.' + kind,
    output: 'status_' + kind + '.cpp',
    command: [find_program('python3'), files('../scripts/embed.py'), 'status_' + kind, '@INPUT@', '@OUTPUT@'],
  )
endforeach
foreach folder : ['endpoint', 'options', 'router']
  subdir(folder)
endforeach
uses = [nodes, json, boost, systemd]
control = declare_dependency(
  link_with: static_library('control', sources, include_directories: root, dependencies: uses, pic: false),
  include_directories: root,
  dependencies: uses,
)
