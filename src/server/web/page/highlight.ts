import hljs from "highlight.js/lib/common";
import { type Child, h } from "./dom.ts";

const ENTITIES: Readonly<Record<string, string>> = {
  "&amp;": "&",
  "&lt;": "<",
  "&gt;": ">",
  "&quot;": '"',
  "&#x27;": "'",
};

export function codeBlock(text: string, language: string): HTMLElement {
  const known = language !== "" && hljs.getLanguage(language);
  const content = known ? spans(hljs.highlight(text, { language, ignoreIllegals: true }).value) : [text];
  return h("pre", { tabindex: 0 }, h("code", {}, ...content));
}

/** highlight.js writes only spans and escaped text. They are rebuilt here, since the page parses no HTML. */
function spans(html: string): Child[] {
  const root = h("span");
  let parent = root;
  for (const [, name, text] of html.matchAll(/<span class="([^"]*)">|<\/span>|([^<]+)/g)) {
    if (text !== undefined) parent.append(text.replace(/&[#\w]+;/g, (entity) => ENTITIES[entity] ?? entity));
    else if (name !== undefined) parent = parent.appendChild(h("span", { class: name }));
    else parent = parent.parentElement ?? root;
  }
  return [root];
}
