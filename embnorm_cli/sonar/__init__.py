"""Side-scan sonar: XTF, the waterfall, the sea floor, shadows and positions."""
