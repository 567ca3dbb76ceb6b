"use strict";
// A click on a heading sorts by that column. Missing values go last in both directions.
document.addEventListener("click", (event) => {
  const heading = event.target.closest(".table th");
  if (!heading) return;
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const numeric = heading.classList.contains("n");
  const words = new Intl.Collator("en", { numeric: true });
  const rows = Array.from(body.rows, (row) => {
    const text = row.cells[heading.cellIndex].textContent.trim();
    const key = numeric ? parseFloat(text.replace("−", "-").replace(/,(?=\d{3})|^[[(]/g, "")) : text;
    return { row, key, missing: numeric ? Number.isNaN(key) : text === "n/a" };
  });
  rows.sort((a, b) => a.missing - b.missing || sign * (numeric ? a.key - b.key : words.compare(a.key, b.key)) || 0);
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  body.replaceChildren(...rows.map(({ row }) => row));
});
