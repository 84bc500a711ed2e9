from reservoird.cli import main

main()
