name: dles-numba
display_name: DLES morphology
categories: [Image Processing]
contributions:
  commands:
    - id: dles-numba.widget
      title: Morphology with no false colors
      python_name: dles_numba._napari.widget:MorphologyWidget
  widgets:
    - command: dles-numba.widget
      display_name: Color morphology
