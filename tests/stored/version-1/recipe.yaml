format_version: 1
base: quick
components: 4
inner: 3
outer: 7
