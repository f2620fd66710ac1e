from fxto.cli import main

main()
