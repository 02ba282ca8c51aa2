data = get_option('datadir')
documents = data / 'doc/surplus'

configure_file(
  input: 'surplus.service.in',
  output: 'surplus.service',
  configuration: {'bindir': get_option('prefix') / get_option('bindir')},
  install_dir: 'lib/systemd/system',
)

custom_target(
  output: 'surplus.8',
  command: [find_program('python3'), files('../scripts/manual.py'), surplus],
  capture: true,
  install: true,
  install_dir: get_option('mandir') / 'man8',
)

install_data('surplus.bash', rename: 'surplus', install_dir: data / 'bash-completion/completions')
install_data('../wireshark/udp_options.lua', install_dir: get_option('libdir') / 'wireshark/plugins')
install_data('surplus-alerts.yml', install_dir: data / 'surplus')
install_data('../README.md', '../CHANGELOG.md', '../CONTRIBUTING.md', '../LICENSE', install_dir: documents)
install_subdir('../docs', install_dir: documents)
install_subdir('examples', install_dir: documents)
