"""The register maps, against the documents and the captures."""
