"""What a method is handed, and the workers that it runs on."""
