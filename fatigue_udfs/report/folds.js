// Opens the report's folded sections for a link to one of them, and for printing.
"use strict";

for (const link of document.querySelectorAll("a[href^='#']")) {
  link.onclick = event => {
    event.preventDefault();  // the address keeps the choices made under Explore
    const section = document.getElementById(link.hash.slice(1));
    section.querySelector(":scope > details")?.setAttribute("open", "");
    section.scrollIntoView();
  };
}

addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("section > details:not([open])")];
  folded.forEach(fold => (fold.open = true));
  addEventListener("afterprint", () => folded.forEach(fold => (fold.open = false)), { once: true });
});
