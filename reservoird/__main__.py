from reservoird.cli.command_line import main

main()
