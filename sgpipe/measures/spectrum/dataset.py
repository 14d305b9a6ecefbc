from sgpipe.measures.spectrum.content import soliton_content as soliton_content
