from decopt.cli.main import main

main()
