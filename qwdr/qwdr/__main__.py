from qwdr.cli import main

main()
