"""The site: routes, map keyframes, edges and places."""
