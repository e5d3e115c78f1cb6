// The pages, by their paths. To add one, write a module and name it here.
//
// A view has `load(params, status)`, which gives its data, and `head(page)` and `body(page)`, which give
// nodes. `page` is {params, status, data, last}. Only `body` is sure of `data`, which is never that of
// another address. `head` has the controls, and may fill its menus from the `last` data.

import { control } from "./control.js";
import { engineers } from "./engineers.js";
import { files } from "./files.js";
import { group, groups } from "./groups.js";
import { overview } from "./overview.js";
import { product } from "./product.js";
import { products } from "./products.js";
import { series } from "./series.js";
import { testsPrices } from "./shop.js";

// `tab` is a view's name in the menu, and `under` the view whose tab it shares.
export const VIEWS = new Map(Object.entries({
  "": { ...overview, tab: "Overview" },
  groups: { ...groups, tab: "Groups", shown: testsPrices },
  group: { ...group, under: "groups" },
  products: { ...products, tab: "Products" },
  product: { ...product, under: "products" },
  series: { ...series, under: "products" },
  control: { ...control, tab: "Control" },
  files: { ...files, tab: "Files", shown: testsPrices },
  engineers: { ...engineers, tab: "Engineers" },
}));
