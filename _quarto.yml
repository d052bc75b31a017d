# `make docs` copies this file and the pages of nbs/ into _proc/, and renders there.
# Paths are relative to nbs/. A page stands at the first sidebar entry that matches it.
project:
  type: website
  resources:
    - katex/**

website:
  title: abakaliki
  description: Exact Bayesian inference of how an outbreak spread, from its line list and a census
  favicon: assets/icon.svg
  page-navigation: true
  search:
    location: sidebar
    type: overlay
  page-footer:
    center:
      - text: Notation
        href: notation.md
      - text: Python reference
        href: reference/python.md
      - text: Bibliography
        href: bibliography.md
  sidebar:
    style: docked
    collapse-level: 1
    contents:
      - section: Start here
        contents:
          - text: What this is
            href: index.ipynb
          - auto: tutorials/*
      - section: The outbreak
        contents:
          - auto: paper/00_*
      - section: The model
        contents:
          - notation.md
          - auto: model/0[1-9]_*
          - auto: model/[1-9]*
      - section: The sampler
        contents:
          - auto: sampler/*
      - section: What a fit says
        contents:
          - auto: analysis/*
      - section: Simulation and forecasts
        contents:
          - auto: simulation/*
          - auto: prediction/*
      - section: The paper's results
        contents:
          - auto: paper/0[1-4]_*
          - auto: paper/1*
          - auto: paper/*
      - section: Scenarios
        contents:
          - auto: scenarios/*sensitivity*
          - auto: scenarios/*guide*
      - section: How to
        contents:
          - auto: howto/*
      - section: Reference
        contents:
          - reference/python.md
          - reference/commands.ipynb
          - reference/study_format.ipynb
          - auto: reference/*
          - bibliography.md
      - section: Evidence
        contents:
          - auto: evidence/[a-z]*
          - auto: evidence/*
      - contributing.md
      - section: Inside the package
        contents:
          - api.ipynb
          - auto: model/*
          - section: Reading a study
            contents:
              - auto: study/*
          - section: Results
            contents:
              - auto: results/*
          - section: Plots
            contents:
              - auto: plots/*
          - section: The report
            contents:
              - auto: report/*
          - section: Batches
            contents:
              - auto: scenarios/*
          - section: The command line
            contents:
              - auto: cli/*
          - section: Plumbing
            contents:
              - auto: plumbing/*
          - section: Templates
            contents:
              - auto: templates/*

bibliography: assets/references.bib
link-citations: true
tbl-colwidths: false
lang: en-GB

execute:
  enabled: false

format:
  html:
    theme: [default, assets/theme.scss]
    html-math-method:
      method: katex
      url: /katex/
    toc: true
    code-copy: true
    code-overflow: scroll
    highlight-style: github
    grid:
      sidebar-width: 290px
      body-width: 900px
      margin-width: 210px
