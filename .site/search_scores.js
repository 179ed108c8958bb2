// How the search ranks its results. A page that has the word comes before a function whose name
// merely contains its letters, so that "LATE" finds non-compliance before to_latex.
var Scorer = {
  objNameMatch: 16,
  objPartialMatch: 1,
  objPrio: {},
  objPrioDefault: 0,
  title: 15,
  partialTitle: 4,
  term: 5,
  partialTerm: 2,

  // Among equals, the manual comes before the API reference.
  score: ([page, , , , score]) => score + (page.startsWith("reference/") ? 0 : 0.5),
};
