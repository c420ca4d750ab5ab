"""What makes a figure flatter or mean nothing. Every command, the API and the dashboard take their words from here."""
