sources = files(
  'conformance_test.cpp',
  'dplpmtud_test.cpp',
  'ethdev_configuration_test.cpp',
  'event_loop_test.cpp',
  'frag_test.cpp',
  'headers_test.cpp',
  'kernels_test.cpp',
  'lcore_count_test.cpp',
  'moderation_test.cpp',
  'offload_test.cpp',
  'options_test.cpp',
  'probe_test.cpp',
  'public_api_test.cpp',
  'socket_test.cpp',
  'steering_test.cpp',
)
unit_tests = executable(
  'unit_tests',
  sources,
  dependencies: [app, gtest],
  build_by_default: false,
  override_options: ['optimization=1'],
)
test('unit', unit_tests, timeout: 300)
