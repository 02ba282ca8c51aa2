sources += files(
  'apc.cpp',
  'frag.cpp',
  'min_pmtu.cpp',
  'ocs.cpp',
  'verdict.cpp',
  'wire_lane.cpp',
)
