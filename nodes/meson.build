sources = []
foreach folder : ['common', 'endpoint', 'options', 'router']
  subdir(folder)
endforeach
uses = [drivers]
nodes = declare_dependency(
  link_with: static_library('nodes', sources, include_directories: root, dependencies: uses, pic: false),
  include_directories: root,
  dependencies: uses,
)
