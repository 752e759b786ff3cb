"""What a station's report says. Each module gives some of the sections that `content.compose` lists."""
