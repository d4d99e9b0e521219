from mrad.cli import main

main()
