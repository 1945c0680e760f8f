"""The plugins that come with smckit. Reach them by name, through `smckit.create`."""
