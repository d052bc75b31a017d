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
      - section: How to
        contents:
          - which_model.md
          - auto: howto/*
      - section: A course
        contents:
          - text: The seven steps
            href: course.md
          - paper/00_outbreak.ipynb
          - notation.md
          - model/04_literal.ipynb
          - model/07_marginalisation.ipynb
          - auto: sampler/0*
          - paper/01_parameters.ipynb
      - section: The paper's results
        contents:
          - auto: paper/0[2-4]_*
          - auto: scenarios/*sensitivity*
          - auto: paper/1*
          - auto: paper/*
      - section: The model in full
        contents:
          - auto: model/0[1-9]_*
          - auto: model/[1-9]*
      - section: The fast sampler
        contents:
          - auto: sampler/1*
          - section: Moves with the infectors summed out
            contents:
              - auto: sampler/2*
          - section: Moves given the infectors
            contents:
              - auto: sampler/3*
          - section: Running it
            contents:
              - auto: sampler/4*
          - section: "Appendix: data structures"
            contents:
              - auto: sampler/5*
      - section: What a fit says
        contents:
          - auto: results/0[12]_*
          - auto: analysis/0*
          - auto: analysis/*learning*
          - auto: analysis/*infected*
      - section: Simulation and forecasts
        contents:
          - auto: prediction/*
          - auto: simulation/0[2-7]_*
      - section: Reference
        contents:
          - reference/python.md
          - reference/commands.ipynb
          - reference/study_format.ipynb
          - auto: reference/*
          - auto: scenarios/*guide*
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
          - auto: simulation/*
          - section: Reading a study
            contents:
              - auto: study/*
          - section: Results
            contents:
              - auto: results/*
              - auto: analysis/*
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
