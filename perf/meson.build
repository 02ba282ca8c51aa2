google_benchmark = dependency('benchmark', required: get_option('benchmarks'))
isal = dependency('libisal', required: get_option('benchmarks'))
if google_benchmark.found() and isal.found()
  executable(
    'kernels_bench',
    'kernels_bench.cpp',
    dependencies: [protocol, dpdk, google_benchmark, isal],
    build_by_default: false,
  )
endif

executable('dplpmtud_bench', 'dplpmtud_bench.cpp', dependencies: [protocol, fmt], build_by_default: false)
