# The Indus corpora beside other symbol systems, a language, and controls.
study: compare_scripts
headline: null
unused: [model, smoothing]
scripts:
  sample_signs: [300, 4000] # each corpus stands at every size that it can fill
  rounds: 30
  distinct: true # keep one copy of each text, as EBUDS does
  own: [] # paths of your own corpora
  corpora: # those that are not at hand are left out, with the reason
    Indus: [ebuds, icit, cisi, "sproat:indus_bar_seals"]
    Non-linguistic:
      - sproat:kudurrus
      - sproat:barn_stars
      - sproat:totem_poles
      - sproat:vinca
      - sproat:pictish
      - sproat:weather_icons
      - sproat:asian_emoticons
    Undeciphered: [proto_elamite]
    Linguistic: [linear_a, "cmudict:spellings", "cmudict:phonemes"]
