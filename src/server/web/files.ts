import { once } from "../../platform/once.ts";
import { HttpError, RawReply, type Route, route } from "../route.ts";

const FILES = [
  { path: "/", asset: "html", type: "text/html", summary: "The web page" },
  { path: "/page.js", asset: "script", type: "text/javascript", summary: "The web page's script" },
  { path: "/page.css", asset: "style", type: "text/css", summary: "The web page's style sheet" },
  { path: "/icon.svg", asset: "icon", type: "image/svg+xml", summary: "The web page's icon" },
] as const;

/** With trusted types and no policy, the browser refuses to parse any text as HTML. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

export function fileRoutes(): Route[] {
  const load = once(loadAssets);
  return FILES.map(({ path, asset, type, summary }) =>
    route({
      method: "GET",
      path,
      role: "public",
      summary,
      produces: type,
      handle: async () =>
        new RawReply((await load())[asset], {
          "content-type": `${type}; charset=utf-8`,
          "content-security-policy": POLICY.join("; "),
          "cross-origin-opener-policy": "same-origin",
          "cross-origin-resource-policy": "same-origin",
          "referrer-policy": "same-origin",
        }),
    }),
  );
}

async function loadAssets(): Promise<typeof import("./assets.js").ASSETS> {
  try {
    return (await import("./assets.js")).ASSETS;
  } catch {
    throw new HttpError(503, "file_unreadable", "the web page has not been built", {
      hint: "Run `npm run build` in the checkout, then start the broker again.",
    });
  }
}
