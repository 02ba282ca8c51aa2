project(
  'surplus',
  'cpp',
  version: '0.3.0',
  license: 'BSD-3-Clause',
  meson_version: '>= 1.0',
  default_options: [
    'cpp_std=gnu++20',
    'buildtype=release',
    'warning_level=2',
    # Most of the compiler's time goes to library headers, which this reads fewer times.
    'unity=on',
    'unity_size=12',
  ],
)

add_project_arguments(
  '-Wshadow',
  '-Wconversion',
  '-Wno-sign-conversion',
  # GCC 12 raises it falsely inside fmt.
  meson.get_compiler('cpp').get_supported_arguments('-Wno-stringop-overflow'),
  # Headers are viewed in place, and DPDK keeps packets as void pointers.
  '-fno-strict-aliasing',
  # Or a function that another file could call is never inlined into its own.
  '-fno-semantic-interposition',
  '-DSURPLUS_VERSION="@0@"'.format(meson.project_version()),
  language: 'cpp',
)

# DPDK's -march would tune the AVX2 loops for a processor that has none. And a compiler that joins
# neighbouring fields into vectors makes loads wait for the stores that have just written them.
add_project_arguments(
  meson.get_compiler('cpp').get_supported_arguments('-mtune=skylake', '-fno-tree-slp-vectorize'),
  language: 'cpp',
)

# Otherwise a hot loop's speed changes by up to a tenth with the size of the code before it.
add_project_arguments('-falign-functions=64', language: 'cpp')

# GCC raises it falsely wherever an empty std::optional is copied.
if meson.get_compiler('cpp').get_id() == 'gcc'
  add_project_arguments('-Wno-maybe-uninitialized', language: 'cpp')
endif

root = include_directories('.', 'include')
fmt = dependency('fmt')
# The layers that use JSON handle no packets, and take most of the compiler's time. So under a
# sanitizer they are not optimised, and neither are the tests above them.
is_sanitized = get_option('b_sanitize') != 'none' and not get_option('fuzzers')
json = declare_dependency(dependencies: dependency('nlohmann_json'), compile_args: is_sanitized ? ['-O0'] : [])
zlib = dependency('zlib')
archive = dependency('libarchive')
icu = [dependency('icu-uc'), dependency('icu-i18n')]
crypto = dependency('libcrypto')
libbpf = dependency('libbpf', version: '>= 1.0')
libxdp = dependency('libxdp')
libmnl = dependency('libmnl')
systemd = dependency('libsystemd')
boost = dependency('boost', modules: ['program_options'], include_type: 'system')
dpdk_arguments = ['-DALLOW_EXPERIMENTAL_API', '-DRTE_USE_C11_MEM_MODEL']
static_dpdk = []
if get_option('static_dpdk')
  # Meson's own `static: true` would also link in libssl and all else that DPDK uses. The flags go
  # as one argument, since Meson would move the drivers out of their --whole-archive.
  flags = run_command('pkg-config', '--static', '--libs', 'libdpdk', check: true).stdout()
  static_dpdk = ','.join(['-Wl'] + flags.replace('-Wl,', '').replace('-pthread', '-lpthread').split())
  dpdk_arguments += '-DSURPLUS_STATIC_DPDK'
endif
dpdk = declare_dependency(
  dependencies: dependency('libdpdk', version: '>= 22.11', include_type: 'system'),
  compile_args: dpdk_arguments,
)

# From the bottom up: each layer may use only those before it.
foreach layer : ['protocol', 'os', 'library', 'pipeline', 'drivers', 'nodes', 'control', 'tools', 'app']
  subdir(layer)
endforeach

surplus = executable('surplus', 'app/main.cpp', dependencies: app, link_args: static_dpdk, install: true)

subdir('packaging')
subdir('tests')
subdir('perf')
