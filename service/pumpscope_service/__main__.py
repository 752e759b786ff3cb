from pumpscope_service.cli import main

main()
