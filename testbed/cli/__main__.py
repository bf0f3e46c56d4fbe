from isac.testbed.cli import main

main()
