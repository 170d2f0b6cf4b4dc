"""Stand-ins for the libraries that come compiled for a real device, and so cannot run on softgpu."""
