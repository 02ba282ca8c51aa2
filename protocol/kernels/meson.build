kernel_sources = files('checksum.cpp', 'dispatch.cpp', 'portable.cpp')
if host_machine.cpu_family() == 'x86_64'
  kernel_sources += files('avx2.cpp', 'avx512.cpp', 'sse42.cpp')
elif host_machine.cpu_family() == 'aarch64'
  kernel_sources += files('arm64.cpp')
endif
