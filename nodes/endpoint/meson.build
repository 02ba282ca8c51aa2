sources += files(
  'decapsulator.cpp',
  'endpoint_classify.cpp',
  'endpoint_in.cpp',
  'endpoint_mss.cpp',
  'endpoint_out.cpp',
  'endpoint_release.cpp',
  'endpoint_withdraw.cpp',
  'hold_queue.cpp',
  'paths.cpp',
  'quoted_errors.cpp',
)
