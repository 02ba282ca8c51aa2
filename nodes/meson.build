sources = []
foreach folder : ['common', 'endpoint', 'options', 'router']
  subdir(folder)
endforeach
# Or GCC builds each constant vector anew in three instructions, wherever it is used.
vector_constants = meson.get_compiler('cpp').get_supported_arguments('-mtune-ctrl=^inter_unit_moves_to_vec')
uses = [drivers]
nodes = declare_dependency(
  link_with: static_library('nodes', sources, cpp_args: vector_constants, include_directories: root, dependencies: uses, pic: false),
  include_directories: root,
  dependencies: uses,
)
