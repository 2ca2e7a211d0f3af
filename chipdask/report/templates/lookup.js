"use strict";
// Ids reach the page only as text nodes, never as markup.
(() => {
  const box = document.getElementById("node-id"), answer = document.getElementById("answer");
  const MOST_SUGGESTED = 8;
  let data;

  const make = (tag, ...children) => {
    const element = document.createElement(tag);
    element.append(...children);
    return element;
  };
  const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
  const side = row => (data.receiving ? (data.receiving[row] ? "receiver" : "sender") : "");

  function chip(row, note) {
    const held = row < data.group.length;
    const element = make(held ? "button" : "span", make("bdi", data.id[row]), make("small", note));
    element.className = "node";
    if (held) {
      element.addEventListener("click", () => {
        box.value = data.id[row];
        answer.replaceChildren(card(row));
      });
    }
    return element;
  }

  function card(row) {
    const list = make("dl"), group = data.group[row], family = data.families[group];
    const add = (name, ...value) => list.append(make("dt", name), make("dd", ...value));
    add("Node", make("bdi", data.id[row]), side(row) && `, as a ${side(row)}`);
    add("Group", make("bdi", data.groups[group]), ` (${count(data.sizes[group], "node")})`,
      family ? `, in family ${family}` : "");
    if (data.confidence) {
      const sure = data.confidence[row];
      add("Confidence", sure === 100 ? "over 99%" : sure === 0 ? "under 1%" : `${sure}%`,
        data.unplaced.includes(row) ? ": it has too few partners to place" : "");
    }
    const sent = count(data.sent[row], "event"), received = count(data.received[row], "event");
    const ways = { sender: `${sent} sent`, receiver: `${received} received` };
    add("Volume", data.undirected ? sent : ways[side(row)] || `${ways.sender}, ${ways.receiver}`,
      data.partners ? `, with ${count(data.partners[row], "partner")}` : "");
    const partners = [];
    for (let at = data.bounds[row]; at < data.bounds[row + 1]; at++) {
      partners.push(chip(data.partner[at], count(data.events[at], "event")), " ");
    }
    add("Main partners", ...(partners.length ? partners : ["not saved for this node"]));
    return list;
  }

  function search() {
    data ??= JSON.parse(document.getElementById("nodes").textContent);
    const typed = box.value, wanted = typed.trim().toLowerCase();
    const where = test => [...data.group.keys()].filter(row => test(data.id[row]));
    if (!wanted) return answer.replaceChildren();
    // A very long id is held only up to its ellipsis.
    const cut = id => id.length > 200 && id.endsWith("\u2026") && typed.startsWith(id.slice(0, -1));
    let found = where(id => id === typed || cut(id));
    if (!found.length) found = where(id => id.toLowerCase() === wanted);
    if (found.length) return answer.replaceChildren(...found.slice(0, MOST_SUGGESTED).map(card));
    const near = where(id => id.toLowerCase().includes(wanted)).slice(0, MOST_SUGGESTED);
    const missing = data.complete ? "No node has that id."
      : "That id is not among the busiest nodes, which are all that this page holds.";
    answer.replaceChildren(make("p", missing, near.length ? " These contain it: " : "",
      ...near.flatMap(row => [chip(row, side(row)), " "])));
  }

  box.addEventListener("input", search);
  box.disabled = false;
})();
