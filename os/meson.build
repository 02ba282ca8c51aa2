sources = files(
  'descriptors.cpp',
  'event_loop.cpp',
  'hugepages.cpp',
  'log.cpp',
  'resolver.cpp',
  'text.cpp',
  'text_file.cpp',
)
uses = [protocol, fmt, icu]
os = declare_dependency(
  link_with: static_library('os', sources, include_directories: root, dependencies: uses),
  include_directories: root,
  dependencies: uses,
)
