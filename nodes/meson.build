sources = files(
  'apc.cpp',
  'classify.cpp',
  'endpoint/paths.cpp',
  'endpoint/waiting_room.cpp',
  'endpoint_in.cpp',
  'endpoint_out.cpp',
  'endpoint_release.cpp',
  'frag.cpp',
  'handoff.cpp',
  'min_pmtu.cpp',
  'ocs.cpp',
  'rx.cpp',
  'steer.cpp',
  'tx.cpp',
  'verdict.cpp',
)
uses = [drivers]
nodes = declare_dependency(
  link_with: static_library('nodes', sources, include_directories: root, dependencies: uses),
  include_directories: root,
  dependencies: uses,
)
